import re
from pathlib import Path

import pytest

from dansf_audio.audiogram import Audiogram
from dansf_audio.errors import InputWarning, UserError
from dansf_audio.io.audiograms import read_audiogram

EXPECTED = Audiogram({500: -5, 1000: 42.5, 2000: 50}, {500: 10, 2000: 30})
PLAIN = "frequency,left,right\n500,-5,10\n1000,42.5,\n2000,50,30\n"
LONG = "ear,hz,db\nL,500,-5\nL,1000,42.5\nL,2000,50\nR,500,10\nR,2000,30\n"

pytestmark = pytest.mark.filterwarnings("ignore::dansf_audio.errors.InputWarning")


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
        *(
            PLAIN.replace("frequency,left,right", header)
            for header in (
                "Frequenz,Hörschwelle links,Hörschwelle der rechten Seite",
                "Fréquence,Seuil de l'oreille gauche,OD",
                "Frecuencia,Oído izquierdo,Oído derecho",
                "Frequentie,Linkeroor,Rechts",
                "Hz,A.S.,AD (dB HL)",
                "Hz,Left as measured (dB re HL),R",
                "# Hz,L,R",
                "Bone conduction not tested\nAir and bone conduction\nHz,L,R",
            )
        ),
        "name,oor,500,1000,2000\nPat,AS,-5,42.5,50\nPat,AD,10,,30\n",
        "Right ear\n500 Hz 10.0 dBHL\n2 kHz: 30 dB\n\nLeft ear\n500\t-5\n1000;42,5\n2000, 50\n",
        "Links\nHz,dB\n500,-5\n1000,42.5\n2000,50\nRechts\nHz,dB\n500,10\n2000,30\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encodings_of_spreadsheets(read, encoding):
    assert read(f"Hörtest\n{PLAIN}", encoding=encoding) == EXPECTED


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
        ("ear,Z50,500,2000\nleft,20,25,30\n", "line 2: 'Z50' is no frequency"),
        (PLAIN + "#REF!,60,70\n", "line 5: '#REF!' is no frequency"),
        (PLAIN + "####,60,70\n", "line 5: '####' is no frequency"),
        (PLAIN.replace("left", "left dB SPL"), "not in dB HL"),
        (PLAIN.replace("left,right\n", "left,,right,\n,BC,AC,BC,AC\n"), "0 columns for 'left'"),
        ("hz left right\n500 1 2\n1000   5\n2000 3 4\n", "line 3 has fewer cells"),
        ("ear,500,2000,4000\nleft,1,2,\nleft FF,,,3\nright,1,2,3", "different measurements"),
        ("ear,500,2000\nright,NR,NR\nleft,30,40\n", "no response at all.*write unaided"),
        ("ear,500,2000\nright,unaided,40\nleft,30,40\n", "'unaided' is no threshold"),
        ("ear,500,2000\nright,unaided\nleft,unaided\n", "both ears are unaided"),
        ("Right\nZ50 Hz 10 dB\n", "line 2: 'Z50 Hz' is no frequency"),
        ("Right\n500 Hz 10 dB\nSpeech\n2000 Hz 10 dB\n", "line 4 is under no title"),
        (PLAIN + "1,2,3\n" * 9000, "too long"),
        ("ear,500,2000\nboth,20,30\n", "line 2: 'both' names no one ear"),
    ],
    ids=lambda text: text[:40],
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


@pytest.mark.parametrize(
    ("text", "ignored"),
    [
        (LONG + "right UCL,4000,100\nleft bone,4000,5\n", r"line 7 \(right UCL.*line 8"),
        (f"Air conduction\n{PLAIN}\nBone conduction\nhz,left,right\n4000,5,5", "rows under line 7"),
        (f"Knochenleitung\nHz,L,R\n4000,5,5\nLuftleitung\n{PLAIN}", "rows under line 1"),
        (f"{PLAIN}Bone conduction,(dB HL)\n4000,5,5", "rows under"),
        (PLAIN.replace("right", "right,left UCL").replace("50,30", "50,30,95"), "'left UCL'"),
        (f"{PLAIN}Z50;20;25\n", "line 5"),
        (f"250,20,25\n{PLAIN}", "line 1 .* above the header"),
        ("L\n500 -5\n1k 42.5\n2k 50\nUCL L\n4k 95\nR\n500 10\n2k 30\n", "rows under line 5"),
    ],
)
def test_what_is_ignored_is_named(read, text, ignored):
    with pytest.warns(InputWarning, match=ignored):
        assert read(text) == EXPECTED


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("ear,500,2000\nright,unaided\nleft,30,40\n", "a.csv"),
        ("hz,left,right\n500,30,unaided\n2000,40,\n", "a.csv"),
        ("Left\n500 30\n2000 40\nRight\nunaided\n", "a.txt"),
        ('frequencies_hz = [500, 2000]\nleft = [30, 40]\nright = "unaided"', "a.toml"),
    ],
)
def test_an_ear_can_be_left_unaided(read, text, name):
    assert read(text, name) == Audiogram({500: 30, 2000: 40}, None)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"nobody\.csv"):
        read_audiogram(tmp_path / "nobody.csv")


def test_the_manuals_three_examples_are_one_audiogram(read):
    page = (Path(__file__).parents[2] / "docs/hearing-aid.md").read_text(encoding="utf-8")
    examples = re.findall(r"```(csv|toml)\n([^`]*right[^`]*)```", page)
    first, second, third = (read(text, f"ears.{kind}") for kind, text in examples)
    assert first == second == third
    assert first.right[-1] == (4000, 70)
