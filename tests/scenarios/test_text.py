import os

import pytest

from scenarios.errors import InputError
from scenarios.text import Decoder, read_text

TEXT = 'name = "Zoë – 5 €"\nseed = 1\n'  # noqa: RUF001
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"), [("cp1252", ""), *((name, mark) for name in ["utf-8", *WIDE] for mark in ("", "\ufeff"))]
)
def test_every_way_to_save_gives_the_same_text(tmp_path, encoding, mark, ending):
    path = tmp_path / "a.toml"
    data = (mark + TEXT.replace("\n", ending)).encode(encoding)
    path.write_bytes(data)
    assert read_text(path, 1000) == TEXT
    decoder = Decoder(path, data)
    by_bytes = [decoder.decode(data[at : at + 1], final=at == len(data)) for at in range(len(data) + 1)]
    assert "".join(by_bytes) == TEXT


@pytest.mark.parametrize(
    ("data", "text"),
    [
        (b"", ""),
        ("Zoë ".encode() + "Zoë ".encode("cp1252") + "Zoë".encode(), "Zoë Zoë Zoë"),
        ('<?xml version="1.0" encoding="windows-1251"?>Юля'.encode("cp1251"), "Юля"),
        ('<?xml version="1.0" encoding="ISO-8859-1"?>Zoë'.encode(), "Zoë"),
        ('<?xml version="1.0" encoding="zlib"?>Zoë'.encode("cp1252"), "Zoë"),
    ],
)
def test_code_pages(tmp_path, data, text):
    (tmp_path / "a").write_bytes(data)
    assert read_text(tmp_path / "a", 1000).rpartition(">")[2] == text


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "is a folder"),
        (os.mkfifo, "pipe or a device"),
        (lambda path: path.symlink_to(path), "cannot be read"),
        (lambda path: path.write_bytes(b"x" * 101), "limit of 100 bytes"),
        (lambda path: path.write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"), "binary data"),
        (lambda path: path.write_bytes("seed".encode("utf-16")[:-1]), "not valid UTF-16"),
    ],
)
def test_refusals_name_the_file(tmp_path, make, message):
    make(tmp_path / "a.toml")
    with pytest.raises(InputError, match=f"a.toml: .*{message}"):
        read_text(tmp_path / "a.toml", 100)
