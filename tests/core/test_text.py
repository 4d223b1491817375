import codecs
import os
import threading

import pytest

from implantc.core import InputError
from implantc.core._text import one_line, printable, read_text, read_toml

TEXT = 'unit = "µV"\nname = "Zoë"\n'


@pytest.mark.parametrize(
    "saved",
    [
        *(
            TEXT.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        codecs.BOM_UTF8 * 2 + TEXT.encode(),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode() + b"\x1a",
        TEXT.replace("\n", "\r").encode(),
    ],
)
def test_text_reads_alike_however_it_was_saved(tmp_path, saved):
    path = tmp_path / "a.toml"
    path.write_bytes(saved)
    assert read_text(path) == TEXT
    assert read_toml(path) == {"unit": "µV", "name": "Zoë"}


def test_a_guessed_code_page_is_announced(tmp_path, caplog):
    caplog.set_level("INFO", "implantc")
    (tmp_path / "a").write_bytes(TEXT.encode("cp1252"))
    read_text(tmp_path / "a")
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"rate = 2,5", "decimal point"),
        ("name = \u201cx\u201d\n".encode(), "straight quotes"),
        (b'path = "C:\\data"\n', "single quotes"),
        (b"My pipeline\nrate = 1\n", "start a title"),
        (b"PK\x03\x04\0\0\xff\0\0x", "isn't a text file"),
        (codecs.BOM_UTF16_LE + b"a\0b", "damaged at byte"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"#" * 2**21, "larger than 1 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_toml_file_gets_a_message_that_names_the_cause(tmp_path, content, cause):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"a.toml .*{cause}"):
        read_toml(tmp_path / "a.toml")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(InputError, match="doesn't exist"):
        read_text(tmp_path / "none")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


def test_a_pipe_is_read_whole_or_refused_but_never_cut_short(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)

    def piped(text):
        threading.Thread(target=pipe.write_text, args=[text], daemon=True).start()
        return read_text(pipe, max_bytes=4)

    assert piped("1234") == "1234"
    with pytest.raises(InputError, match="the limit"):
        piped("12345")


def test_printable_keeps_the_layout_and_one_line_tidies_it():
    text = "  Zoe\u0308\x1b[2J\n\tC3 "
    assert printable(text) == "  Zoe\u0308 [2J  C3 "
    assert one_line(text) == "Zo\u00eb [2J C3"
