"""A built-in allocator as a scheduler process."""

import threading
from contextlib import suppress
from dataclasses import replace

from nodes.allocators import BuiltIn
from nodes.allocators.precompile import precompile
from protocols.allocation import LAYERS
from protocols.errors import ProtocolError
from protocols.request import Cell, Scheduler
from protocols.scheduler.messages import Message
from scenarios.errors import InputError
from scenarios.keys import validate
from scenarios.schema import AllocatorSettings

_HELLO_WAIT_S = 1.0


class BuiltInMaker:
    """Gives each run a fresh allocator, with the run's own settings.

    Compiling takes longer than a run waits for an answer, so it happens aside while the hello says "not ready".
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._warm_ups: dict[tuple[bool, ...], threading.Thread] = {}

    def __call__(self, cell: Cell, hello: Message) -> Scheduler | None:
        given = hello.get("allocator")
        known = (
            {k: v for k, v in given.items() if k in AllocatorSettings.model_fields} if isinstance(given, dict) else {}
        )
        try:
            settings = validate({"allocator": known | {"name": self._name}}, "hello").allocator
        except InputError as error:
            raise ProtocolError(str(error)) from None
        kernels = (
            settings.optimise_powers,
            settings.certify,
            cell.layers > LAYERS,
            cell.nr is None,
            "reuse" in settings.sharing,
        )
        if kernels not in self._warm_ups:
            self._warm_ups[kernels] = threading.Thread(target=_warm_up, args=(settings, cell), daemon=True)
            self._warm_ups[kernels].start()
        self._warm_ups[kernels].join(_HELLO_WAIT_S)
        return None if self._warm_ups[kernels].is_alive() else BuiltIn(settings, is_alone=True)


def _warm_up(settings: AllocatorSettings, cell: Cell) -> None:
    with suppress(Exception):  # the run itself will meet the same error, and report it
        precompile(settings, replace(cell, layers_are_default=False))  # only the run may ask for other layers
