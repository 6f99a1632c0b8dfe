import codecs

import pytest
from pydantic import BaseModel, ConfigDict, Field

from dansf_audio import UserError
from dansf_audio.errors import InputWarning
from dansf_audio.io.text import MAX_TEXT_BYTES, printable, read_text, read_toml, validate

TEXT = 'format = 1\nname = "café"\nsize = -3\n'


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        codecs.BOM_UTF8 + TEXT.encode("utf-8-sig"),
        *(TEXT.replace("\n", end).encode() for end in ("\r\n", "\r", "\r\r\n")),
        *(TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.replace("\n", "\r\n").encode("utf-16-be"),
        "name\xa0= \u201ccafé\u201d\nsize = \u22123".encode(),
    ],
)
def test_every_way_of_saving_reads_the_same(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    assert read_toml(tmp_path / "a.toml") == {"name": "café", "size": -3}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (codecs.BOM_UTF8 + TEXT.encode("cp1252"), "is damaged"),
        (b"RIFF\0\0\0\0WAVE", "not a text file"),
        (b"a = 1\nmask = classic\n", "line 2.*'mask = classic'.*text in quotes"),
        (b'a = "C:\\Users\\me"', "single quotes"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"format = 2", "format 2.*upgrade"),
        (b'format = "1"', "write format = 1"),
        (b"#" * (MAX_TEXT_BYTES + 1), "past the limit"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, data, message):
    (tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(UserError, match=rf"a\.toml.*{message}"):
        read_toml(tmp_path / "a.toml")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(UserError, match="there is no file"):
        read_text(tmp_path / "gone")
    with pytest.raises(UserError, match="cannot read"):
        read_text(tmp_path)


class Seat(BaseModel):
    model_config = ConfigDict(extra="forbid")
    position: float = Field(le=9)
    row: tuple[int | str, ...] = ()
    free: bool = False


class Hall(BaseModel):
    seats: tuple[Seat, ...] | None


@pytest.mark.parametrize(
    ("seat", "message"),
    [
        ({"positon": 1}, "unknown key 'positon' in seats[2] (did you mean position?): correct it"),
        ({"x": 1}, "unknown key 'x' in seats[2]: use position, row, free"),
        ({}, "seats[2].position is missing: add it"),
        ({"position": 10}, "seats[2].position is 10: it should be less than or equal to 9"),
        ({"position": True}, "seats[2].position is not a switch: give it a value"),
        ({"position": 1, "row": [2, False]}, "seats[2].row[2] is not a switch: give it a value"),
        (3, "seats[2] is 3: it should be a table"),
    ],
)
def test_a_fault_in_a_nested_table_is_one_line(seat, message):
    with pytest.raises(UserError) as error:
        validate(Hall, {"seats": [{"position": 1, "free": True}, seat]}, "hall")
    assert str(error.value) == f"hall: {message}"


def test_printable_keeps_letters_and_disarms_the_rest():
    assert printable("é[b]\n\x1b[2J\udcff") == r"é[b]\n\x1b[2J\udcff"


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r").encode("mac-roman"),
        TEXT.encode() + b"# \xe9",
    ],
)
def test_a_legacy_code_page_is_read_with_a_warning(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    with pytest.warns(InputWarning, match="is not UTF-8.*é"):
        assert read_toml(tmp_path / "a.toml") == {"name": "café", "size": -3}
