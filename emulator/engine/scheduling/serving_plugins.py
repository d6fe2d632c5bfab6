"""A plug-in as a scheduler process."""

import time

from emulator.engine.scheduling.plugins import Plugin
from protocols.request import Cell, Scheduler
from protocols.scheduler.messages import Message

_SLOW_S = 0.5


class PluginMaker:
    """Gives each run a fresh plug-in. Raises InputError at once if it does not load.

    A run waits only briefly for its hello, so a plug-in that is slow to load first answers "not ready".
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._must_announce = False
        self._unused: Plugin | None = self._load()

    def __call__(self, _cell: Cell, _hello: Message) -> Scheduler | None:
        plugin = self._unused
        self._unused = None
        if plugin is None and self._must_announce:
            self._must_announce = False
            return None
        return plugin or self._load()

    def _load(self) -> Plugin:
        started_s = time.monotonic()
        plugin = Plugin(self._name)
        self._must_announce = time.monotonic() - started_s > _SLOW_S
        return plugin
