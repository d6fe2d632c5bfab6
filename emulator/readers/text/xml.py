"""XML as a stream of elements, with no entities and with bounded depth and token size."""

from contextlib import closing
from xml.parsers import expat

from emulator.readers.text.limits import MAX_XML_DEPTH, MAX_XML_TOKEN_BYTES
from emulator.readers.text.source import TextFile
from scenarios.errors import InputError

_LONGEST_TEXT = 1000
_MAX_NAMES = 10_000  # expat remembers every name that it has seen


class XmlReader:
    """Calls `start` and `end` for each element. Names come in lower case, without a namespace prefix."""

    def __init__(self, file: TextFile) -> None:
        self.file = file
        self.parents: list[str] = []
        self._text = ""
        self._names: dict[str, str] = {}
        self._parser = expat.ParserCreate("utf-8", intern=self._names)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        """An element opens."""

    def end(self, name: str, text: str) -> None:
        """An element closes; `text` is what stood just before its end tag."""

    def comment(self, text: str) -> None:
        """A comment has passed."""

    @property
    def line(self) -> int:
        """The line that is being read."""
        return self._parser.CurrentLineNumber + self._blank_lines

    def error(self, problem: str) -> InputError:
        """The error for a problem at the present place."""
        return self.file.error(self.line, problem)

    def read(self) -> None:
        """Pass through the whole file."""
        parser = self._parser
        parser.buffer_text = True
        parser.StartElementHandler = self._open
        parser.EndElementHandler = self._close
        parser.CharacterDataHandler = self._collect
        parser.CommentHandler = self.comment
        parser.StartDoctypeDeclHandler = self._doctype
        head = self.file.head
        self._blank_lines = head.count("\n", 0, len(head) - len(head.lstrip()))
        fed_bytes = 0
        with closing(self.file.blocks()) as blocks:
            for block in blocks:
                data = (block if fed_bytes else block.lstrip()).encode()
                self._feed(data, final=False)
                fed_bytes += len(data)
                if fed_bytes - parser.CurrentByteIndex > MAX_XML_TOKEN_BYTES:
                    raise self.error(f"a tag or comment is over {MAX_XML_TOKEN_BYTES:,} bytes long; shorten it")
                if len(self._names) > _MAX_NAMES:
                    raise self.error(f"there are over {_MAX_NAMES:,} kinds of tag; is it the right file?")
        self._feed(b"", final=True)

    def _feed(self, data: bytes, final: bool) -> None:
        try:
            self._parser.Parse(data, final)
        except expat.ExpatError as error:
            if final:
                raise self.error("the XML ends early; was its writer stopped? Close its open tags") from None
            raise self.error(f"the XML is malformed ({expat.ErrorString(error.code)}); correct it") from None

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        if len(self.parents) >= MAX_XML_DEPTH:
            raise self.error(f"elements nest over {MAX_XML_DEPTH} deep; is it the right file?")
        name = name.rpartition(":")[2].lower()
        if not "".join(attributes).islower():
            attributes = {key.lower(): value for key, value in attributes.items()}
        self._text = ""
        self.start(name, attributes)
        self.parents.append(name)

    def _close(self, _: str) -> None:
        self.end(self.parents.pop(), self._text)

    def _collect(self, text: str) -> None:
        self._text = (self._text + text).lstrip()[:_LONGEST_TEXT]

    def _doctype(self, _name: str, _system: str | None, _public: str | None, has_declarations: bool) -> None:
        if has_declarations:
            raise self.error("the DOCTYPE declares entities or defaults, which are never expanded; remove it")


def root_name(file: TextFile) -> str:
    """The name of the outermost element."""

    class Found(Exception):
        pass

    class RootFinder(XmlReader):
        def start(self, name: str, attributes: dict[str, str]) -> None:
            raise Found(name)

    try:
        RootFinder(file).read()
    except Found as root:
        return str(root)
    return ""
