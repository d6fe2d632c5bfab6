"""Numba's cache of machine code, made safe to lose: damaged code is compiled anew, and a failed write is no error."""

import os
import pickle
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from nodes.runtime.sources import digest_of
from protocols.log import log


def cached_njit(function: Callable[..., Any], options: dict[str, Any], internal_options: dict[str, bool]) -> Any:
    """As `numba.njit(cache=True)`. The code lies in the user's cache folder, so a read-only install keeps it too.

    Raises:
        AttributeError, TypeError: This Numba lacks an internal that is needed.
    """
    internal_options = internal_options | {"no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options, **internal_options)(function)
    for name in internal_options:
        getattr(dispatcher.targetdescr.options, name)  # Numba itself would object only when it compiles
    if not isinstance(dispatcher._cache, caching.NullCache):
        raise TypeError("a dispatcher no longer holds its cache")
    _compile_once_for_all_constants(dispatcher)
    digest = digest_of(Path(function.__code__.co_filename))
    users_setting = numba.config.CACHE_DIR
    try:
        root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        numba.config.CACHE_DIR = str(Path(root, "nomaran", digest))
        dispatcher._cache = CodeCache(function, digest)
    except RuntimeError:  # nowhere to write: compile in every process instead
        pass
    finally:
        numba.config.CACHE_DIR = users_setting
    return dispatcher


def _compile_once_for_all_constants(dispatcher: Any) -> None:
    """Numba would compile a function again for each whole number that compiled code passes to it as a constant."""
    call_template_for = dispatcher.get_call_template

    def for_plain_types(arguments: Iterable[Any], keywords: dict[str, Any]) -> Any:
        return call_template_for(tuple(map(numba.types.unliteral, arguments)), keywords)

    dispatcher.get_call_template = for_plain_types


class CodeCache(caching.FunctionCache):  # type: ignore[misc]
    """The cache of one function. An entry holds only for the sources whose digest it was saved with."""

    def __init__(self, function: Callable[..., Any], digest: str) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedEntries(self._cache_file, digest)

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, result: object) -> None:
        try:
            super().save_overload(signature, result)
        except Exception as error:
            _say_once_that_it_is_not_kept(getattr(error, "strerror", None) or type(error).__name__)


class _CheckedEntries:
    """Each entry carries a checksum, since damaged machine code would crash the process.

    It carries its key too: Numba writes the index first, so after a failed write that may name another's file.
    """

    def __init__(self, files: Any, digest: str) -> None:
        self._files = files
        self._digest = digest
        self.flush = files.flush

    def save(self, key: object, code: object) -> None:
        entry = serialize.dumps((self._digest, key, code))
        self._files.save(key, (zlib.crc32(entry), entry))

    def load(self, key: object) -> object:
        checksum, entry = self._files.load(key) or (None, b"")
        if checksum != zlib.crc32(entry):
            return None
        digest, its_key, code = pickle.loads(entry)
        return code if (digest, its_key) == (self._digest, key) else None


@cache
def _say_once_that_it_is_not_kept(cause: str) -> None:
    log().warning(
        f"The compiled code could not be kept ({cause}), so the next run compiles again. "
        "Free some space, or set NUMBA_CACHE_DIR to another folder."
    )
