"""Numba's cache of machine code, made safe to lose: damaged code is compiled anew, and a failed write is no error."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core import caching, serialize

from protocols.log import log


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
