import re
from pathlib import Path

import pytest

from dansf_audio.audiogram import Audiogram
from dansf_audio.errors import UserError
from dansf_audio.io.audiograms import read_audiogram

EXPECTED = Audiogram({500: -5, 1000: 42.5, 2000: 50}, {500: 10, 2000: 30})
PLAIN = "frequency,left,right\n500,-5,10\n1000,42.5,\n2000,50,30\n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="ears.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_audiogram(str(tmp_path / name))

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace("\n", ",,\n") + ",,,,\n",
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        f"Audiogram, left and right\n\n{PLAIN}PTA,29,20\n# 4000,1,1\nExported 2026-01-05\n",
        "Right ear (dB HL),Left ear (dB HL),Freq [kHz]\n30,50,2\nn/a,42.5,1\n10,\u22125,0.5\n",
        'Hz,L,R\n,dB,dB\n500 Hz,-5 dB,10 dB HL\n"1,000.00","42,5",-\n2k,+50,3e1\n',
        "Hz;leftEar;rightEar\n500;-5;10\n1.000;42,5;\n2\u00a0000;50;30\n",
        "hz  left  right\n500  -5  10\n1000  42.5  -\n2000  50  30\n",
        "f,right AC,right BC,left AC,notes\n500,10,0,-5,\n1000,,5,42.5,left twice\n2000,30,5,50,\n",
        "ear,500,1000,2000\nright,10,,30\nright bone,0,5,5\nleft,-5,42.5,50\n",
        "id,ear,500,1000,2000,PTA,notes\n7,L,-5,42.5,50,29,\n7,R,10,,30,20,better than left\n",
        ",0.5 kHz,1 kHz,2 kHz\nL,-5,42.5,50\nR,10,DNT,30\n",
        "ear,frequency_hz,threshold_db_hl,kind\nL,500,-5,air\nL,1000,42.5,air\nL,2000,50,air\n"
        "R,500,10,air\nR,500,0,bone\nR,2000,30,air\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_encodings_of_spreadsheets(read, encoding):
    assert read(PLAIN, encoding=encoding) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "frequencies_hz = [500, 1000, 2000]\nleft = [-5, 42.5, 50]\nright = [10, nan, 30]",
        "format = 1\n[right]\n500 = 10\n2k = 30\n[left]\n500 = -5\n1000 = 42.5\n2000 = 50",
    ],
)
def test_toml(read, text):
    assert read(text, "ears.TOML") == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("500,20,30\n2000,40,50\n", "no header says which ear"),
        ("frequency,left\n500,20\n2000,40\n", "0 columns for 'right'"),
        ("hz,left,left,right\n500,20,25,30\n", "2 columns for 'left'"),
        ("frequency,left,right\n", "left ear has no thresholds"),
        (PLAIN.replace("42.5,", "42,5,20"), "line 3 has more cells"),
        (PLAIN.replace("42.5", "NR"), "line 3: the left ear's 'NR' is no threshold"),
        (PLAIN.replace("42.5", "\x1b[2J"), r"'\\x1b\[2J' is no threshold"),
        (PLAIN.replace("1000,42.5,", "1000;40;20"), "line 3: '1000;40;20' is no frequency"),
        (PLAIN.replace("1000", ""), "line 3: '' is no frequency"),
        (PLAIN.replace("1000", "50"), "frequency of 50 Hz"),
        (PLAIN.replace("42.5", "425"), "give -20 to 130 dB HL"),
        (PLAIN + "500,0,10\n", "two thresholds at 500 Hz"),
        (PLAIN.replace("2000", "1500"), "do not span 500 to 2000 Hz"),
        ("ear,500,1OOO,2000\nleft,20,25,30\n", "line 2: '1OOO' is no frequency"),
        ("ear,25O,500,2000\nleft,20,25,30\n", "line 2: '25O' is no frequency"),
        ("ear,500,,2000\nleft,20,25,30\n", "line 2: '' is no frequency"),
        ("ear,500,2000\nboth,20,30\n", "line 2: 'both' names no one ear"),
    ],
)
def test_a_wrong_table_is_named(read, text, message):
    with pytest.raises(UserError, match=rf"ears\.csv: .*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequencies_hz = [500, 2000]\nleft = [1, 2]\nright = [1]", "right needs one threshold"),
        ("left = 40\nright = 40", "left needs one threshold"),
        ("left = {500 = true}\nright = {}", "'True' is no threshold"),
        ("left = {0.5 = 20}\nright = {}", "give whole Hz"),
        ("left = {}\nright = {}\nfrequencies = []", "frequencies_hz"),
        ("left = {}", "right"),
        ("format = 2\nleft = {}\nright = {}", "format"),
    ],
)
def test_wrong_toml_is_named(read, text, message):
    with pytest.raises(UserError, match=rf"ears\.toml.*{message}"):
        read(text, "ears.toml")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"nobody\.csv"):
        read_audiogram(tmp_path / "nobody.csv")


def test_the_manuals_three_examples_are_one_audiogram(read):
    page = (Path(__file__).parents[2] / "docs/hearing-aid.md").read_text(encoding="utf-8")
    examples = re.findall(r"```(csv|toml)\n([^`]*right[^`]*)```", page)
    first, second, third = (read(text, f"ears.{kind}") for kind, text in examples)
    assert first == second == third
    assert first.right[-1] == (4000, 70)
