"""The one place that opens a user's file and turns its bytes into text."""

import codecs
import io
import re
import stat
from functools import cache
from pathlib import Path
from typing import BinaryIO

from scenarios.errors import InputError

_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,80}encoding\s*=\s*["']([\w.-]{1,40})["']""", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_PROBE = 4096


def open_file(path: Path) -> BinaryIO:
    """Open a regular file for reading. Pipes and devices are refused, since they may never end."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file; check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path and its permissions") from None
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be the name of a file; check it for stray characters") from None
    if stat.S_ISDIR(mode):
        raise InputError(f"{path}: is a folder; name a file in it")
    raise InputError(f"{path}: is a pipe or a device; save its content to a file and name that")


def read_text(path: Path, limit_bytes: int) -> str:
    """The whole of a text file, without a byte-order mark and with every line ending as "\\n"."""
    with open_file(path) as file:
        data = file.read(limit_bytes + 1)
    if len(data) > limit_bytes:
        raise InputError(f"{path}: is larger than the limit of {limit_bytes:,} bytes; is it the right file?")
    return Decoder(path, data).decode(data, final=True)


class Decoder:
    """Decodes a file block by block.

    A byte-order mark or the pattern of zero bytes tells UTF-16 and UTF-32. Anything else is UTF-8. Bytes that
    are not valid there belong to the code page that an XML declaration names, or else to Windows-1252.
    A stated `code_page` holds for the whole of a file that does not show itself to be Unicode in those ways.
    """

    def __init__(self, path: Path, head: bytes, code_page: str | None = None) -> None:
        self.assumed_code_page = False
        self._path = path
        self._form = _unicode_form(head[:_PROBE])
        if code_page and self._form == "utf-8" and not head.startswith(codecs.BOM_UTF8):
            self._form = code_page
        self._declared = _declared_code_page(head[:_PROBE])
        self._bytes = codecs.getincrementaldecoder(self._form)()
        self._newlines = io.IncrementalNewlineDecoder(None, translate=True)

    def decode(self, block: bytes, final: bool) -> str:
        """The text of the next block."""
        text = self._newlines.decode(self._characters(block, final), final)
        if "\0" in text or _CONTROL.search(text, 0, _PROBE):
            raise InputError(f"{self._path}: holds NUL or other binary data; save it as plain text")
        if self.assumed_code_page:
            text = text.translate(_windows_letters())
        # Marks also turn up inside files that were joined; Ctrl-Z ends a file from DOS.
        return text.replace("\ufeff", "").replace("\x1a", "")

    def _characters(self, block: bytes, final: bool) -> str:
        try:
            return self._bytes.decode(block, final)
        except UnicodeDecodeError as error:
            if self._form != "utf-8":
                problem = f"is not valid {self._form.upper()} ({error.reason})"
                raise InputError(f"{self._path}: {problem}; save it as UTF-8") from None
            # Valid UTF-8 around a stray byte stays UTF-8, so that one name keeps one spelling.
            self.assumed_code_page = self._declared is None
            errors = "backslashreplace" if self._declared else "surrogateescape"
            self._bytes = codecs.getincrementaldecoder(self._declared or "utf-8")(errors)
            return self._bytes.decode(error.object, final)


@cache
def _windows_letters() -> dict[int, str]:
    """From the surrogates that stand for invalid bytes to their letters in Windows-1252."""
    return {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def _unicode_form(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # In wide text that is mostly ASCII, the zeros fall at fixed places in every four bytes.
    zeros = tuple(2 * head[place::4].count(0) > len(head[place::4]) for place in range(4))
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]), "utf-8")


def _declared_code_page(head: bytes) -> str | None:
    """The encoding in an XML declaration, if it is one that extends ASCII."""
    declared = _DECLARED.match(head)
    return code_page_called(declared[1].decode()) if declared else None


def code_page_called(word: str) -> str | None:
    """Python's name for a code page that extends ASCII; None for any other word."""
    try:
        name = codecs.lookup(word).name
    except (LookupError, ValueError):
        return None
    families = ("cp12", "cp437", "cp8", "cp9", "iso8859", "koi8", "mac-", "shift_jis", "euc_", "gb", "big5", "tis-")
    return name if name.startswith(families) else None
