"""A user's file with what there is to say about it, and a text file, plain or gzipped, read as a stream."""

import gzip
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path

from emulator.readers.text.limits import FREE_TEXT_BYTES, MAX_LINE_CHARACTERS, check_count, expansion_problem
from emulator.readers.text.words import warning
from scenarios.errors import InputError, shown
from scenarios.text import Decoder, code_page_called, open_file

_BLOCK_BYTES = 1 << 18
_PIECE_CHARACTERS = 1 << 23
_GZIP = b"\x1f\x8b"
PARQUET = b"PAR1"
_CODE_PAGES = "gbk (Chinese), cp932 (Japanese), cp949 (Korean), cp1251 (Cyrillic) or cp1250 (Central European)"
_NOT_TEXT = {
    b"PK\x03\x04": "a ZIP archive, or a spreadsheet that is not a whole .xlsx; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an old (.xls) or encrypted Excel workbook; save it as plain .xlsx, or save the sheet as CSV",
    PARQUET: "a gzipped Parquet file; unpack it",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"\xd4\xc3\xb2\xa1": "a packet capture; export its packets as CSV",
    b"\x0a\x0d\x0d\x0a": "a packet capture; export its packets as CSV",
    _GZIP: "gzipped twice; unpack it once",
}


class InputFile:
    """Gathers what the user should know about how a file was read.

    Attributes:
        doubt: What else may be why a title or a value is not found, as the end of a message.
    """

    format = "Parquet"
    has_own_degrees = False  # the format itself gives a longitude and a latitude

    def __init__(self, path: Path) -> None:
        self.path = path
        self.doubt = ""
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def choices(self) -> Iterator["InputFile"]:
        """What may hold the table. Only a workbook has several."""
        yield self

    def note(self, remark: str) -> None:
        """Add a remark to the description."""
        if remark not in self.notes:
            self.notes.append(remark)

    def warn(self, doubt: str) -> None:
        """Say that the file may have been misread, and which key decides."""
        self.warnings.append(warning(f"{self.path.name}: {doubt}"))

    def describe(self, content: str) -> str:
        """One sentence: the file, its content and the remarks."""
        return f"{self.path.name}: {'; '.join([content, *self.notes])}."

    def error(self, line: int, problem: str) -> InputError:
        """The error for a problem on one line, or in one row of a table that has no lines."""
        return InputError(f"{self.path}, {self.place(line)}: {problem}")

    def place(self, line: int) -> str:
        """Words for where that is."""
        return f"row {line}"


class TextFile(InputFile):
    """Each pass opens the file anew, and closes it when the pass ends or is dropped."""

    format = "CSV"
    delimiters: tuple[str, ...] = (",", ";", "\t", "|", " ")

    def __init__(self, path: Path, encoding: str | None, encoding_key: str) -> None:
        super().__init__(path)
        self._encoding_key = encoding_key
        self._code_page = code_page_called(encoding) if encoding else None
        if encoding and not self._code_page and not encoding.lower().startswith("utf"):  # Unicode shows itself
            raise InputError(f"{encoding_key} is {shown(encoding)}; it must be a code page, such as {_CODE_PAGES}")
        with closing(self.blocks()) as blocks:
            self.head = next(blocks, "")
        if not self.head.strip():
            raise InputError(f"{path}: is empty; is it the right file?")

    def place(self, line: int) -> str:
        """Words for where that is."""
        return f"line {line}"

    def blocks(self) -> Generator[str, None, None]:
        """The text in pieces of bounded size."""
        decoder = None
        with closing(self._unpacked()) as unpacked:
            for block in unpacked:
                decoder = decoder or self._decoder_for(block)
                text = decoder.decode(block, final=len(block) < _BLOCK_BYTES)
                if decoder.assumed_code_page:
                    self.note(f"not UTF-8, so read as Windows-1252 (if names look wrong, see {self._encoding_key})")
                    self.doubt = (
                        f". The file is not UTF-8; if its text looks garbled, save it as UTF-8, or set "
                        f"{self._encoding_key} to its code page, such as {_CODE_PAGES}"
                    )
                yield text

    def pieces(self, skipped_lines: int) -> Generator[tuple[int, str], None, None]:
        """Runs of whole lines, each with the number of lines above it. The first is short."""
        above = 0
        is_first = True
        with closing(self._whole_lines()) as runs:
            for run in runs:
                if above < skipped_lines:
                    *skipped, run = run.split("\n", skipped_lines - above)
                    above += len(skipped)
                if above < skipped_lines or not run:
                    continue
                gathered = [run]
                characters = len(run)
                while not is_first and characters < _PIECE_CHARACTERS and (run := next(runs, "")):
                    gathered.append(run)
                    characters += len(run)
                text = "".join(gathered)
                is_first = False
                yield above, text
                above += text.count("\n")

    def lines(self) -> Generator[str, None, None]:
        """The lines, without their endings."""
        with closing(self._whole_lines()) as runs:
            for run in runs:
                yield from run.removesuffix("\n").split("\n")

    def _whole_lines(self) -> Generator[str, None, None]:
        rest = ""
        with closing(self.blocks()) as blocks:
            for block in blocks:
                end = block.rfind("\n") + 1
                if end:
                    yield rest + block[:end]
                rest = block[end:] if end else rest + block
                check_count(self.path, len(rest), MAX_LINE_CHARACTERS, "characters on one line")
        if rest:
            yield rest

    def _decoder_for(self, head: bytes) -> Decoder:
        for magic, what in _NOT_TEXT.items():
            if head.startswith(magic):
                raise InputError(f"{self.path}: is {what}")
        return Decoder(self.path, head, self._code_page)

    def _unpacked(self) -> Generator[bytes, None, None]:
        """Whole blocks, then one that is short or empty."""
        with open_file(self.path) as file:
            packed = file.read(2) == _GZIP
            file.seek(0)
            stream = gzip.GzipFile(fileobj=file) if packed else file
            size = _BLOCK_BYTES
            while size == _BLOCK_BYTES:
                try:
                    block = stream.read(_BLOCK_BYTES)
                except (OSError, EOFError, zlib.error) as error:
                    raise InputError(f"{self.path}: is cut short or damaged ({error}); copy it again") from None
                if problem := expansion_problem(file.tell(), stream.tell(), FREE_TEXT_BYTES):
                    raise InputError(f"{self.path}: {problem}")
                size = len(block)
                yield block
