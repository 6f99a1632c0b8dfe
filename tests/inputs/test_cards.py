import pytest

from dansf_audio import UserError
from dansf_audio.inputs import cards
from dansf_audio.inputs.cards import find_takes
from dansf_audio.io.audio_files import AudioFile
from dansf_audio.io.takes import Take


@pytest.fixture
def sort(bwf_file):
    """Sorts files given as NAME,START,SECONDS. In the result | parts takes, and + joins parts."""

    def call(files, named=False, align=False):
        specs = [spec.split(",") for spec in files.split()]
        paths = [bwf_file(f"{n}.WAV", float(at) if at else None, float(s)) for n, at, s in specs]
        return " | ".join(
            " ".join("+".join(path.stem for path in track) for track in take.tracks)
            for take in find_takes(paths, named=named, align=align)
        )

    return call


@pytest.mark.parametrize(
    ("files", "takes"),
    [
        ("01_Tr1,9,1 01_Tr2,9,1 02_Tr1,90,1 02_Tr2,90,1", "01_Tr1 01_Tr2 | 02_Tr1 02_Tr2"),
        ("01_Tr1,9,1 01_Tr2,9,1 02_Tr1,10,1 02_Tr2,10,1", "01_Tr1 01_Tr2 | 02_Tr1 02_Tr2"),
        ("Z1_LR,,1 Z1_Tr3,,1 Z2_LR,,2 Z2_Tr3,,2", "Z1_LR Z1_Tr3 | Z2_LR Z2_Tr3"),
        ("T_0001,9,1 T_0002,10,1", "T_0001 | T_0002"),
        ("ZOOM0001,,1 ZOOM0002,,2", "ZOOM0001 | ZOOM0002"),
        ("boom,9,1 lav,9,1 boom2,90,1 lav2,90,1", "boom lav | boom2 lav2"),
        ("NAME-0001,10,2 NAME,9,1 NAME-0002,12,1", "NAME+NAME-0001+NAME-0002"),
        (
            "a_Tr1,9,1 a_Tr1-0001,10,1 a_Tr2,9,1 a_Tr2-0001,10,1",
            "a_Tr1+a_Tr1-0001 a_Tr2+a_Tr2-0001",
        ),
        ("a_Tr1,9,2 a_Tr2,9,2 b_Tr1,9.5,2 b_Tr2,9.5,2", "a_Tr1 a_Tr2 b_Tr1 b_Tr2"),
        ("phone,,1 laptop,,2", "phone laptop"),
        ("dev1_ch1,,1 dev1_ch2,,1 dev2_ch1,,1", "dev1_ch1 dev1_ch2 dev2_ch1"),
        ("dev1,,1 dev2,,2", "dev1 dev2"),
        ("mic_001,,1 mic_002,,1", "mic_001 mic_002"),
        ("track,,1 track-2,,1 track-3,,1", "track track-2 track-3"),
        ("Audio1_01,,1 Audio2_01,,1", "Audio1_01 Audio2_01"),
        ("left,0,1 right,0,1", "left right"),
        ("NAME,86399.5,1 NAME-0001,0.5,1 NAME-0002,1.5,1", "NAME+NAME-0001+NAME-0002"),
        ("NAME,86399,1 NAME-0001,0,1", "NAME+NAME-0001"),
        ("boom,86399.5,2 lav,0.5,1", "boom lav"),
        ("1_Tr1,86399.5,2 1_Tr2,0.5,1 2_Tr1,60,1 2_Tr2,60,1", "1_Tr1 1_Tr2 | 2_Tr1 2_Tr2"),
    ],
)
def test_a_folder(sort, files, takes):
    assert sort(files) == takes


@pytest.mark.parametrize(
    "files",
    [
        "001_Tr1,,1 001_Tr2,,1 002_Tr1,,1 002_Tr2,,1",
        "kitchen,9,1 hall,90,2",
        "NAME,,2 NAME-0001,,1",
    ],
)
def test_what_is_unclear_is_asked_and_naming_the_files_settles_it(sort, files):
    with pytest.raises(UserError, match="name the files of one take"):
        sort(files)
    assert sort(files, named=True) == " ".join(spec.split(",")[0] for spec in files.split())


def test_named_files_are_split_only_if_they_are_plainly_a_card(sort):
    card = "01_Tr1,9,1 01_Tr2,9,1 02_Tr1,90,1 02_Tr2,90,1"
    assert "|" in sort(card, named=True)
    assert "|" not in sort(card, named=True, align=True)
    assert "|" not in sort("ZOOM0001,9,1 ZOOM0007,90,2", named=True)
    assert "|" not in sort("zoom,9,1 tascam,90,2", align=True)


def test_a_file_at_the_size_limit_is_continued(sort, monkeypatch):
    monkeypatch.setattr(cards, "_SIZE_LIMITS", [20 * 4 * 8000])
    assert sort("T_0001,9,20 T_0002,29,1 T_0003,30,1") == "T_0001+T_0002 | T_0003"
    assert sort("NAME,,20 NAME-0001,,1") == "NAME+NAME-0001"
    assert sort("Tr1,,20 Tr2,,20") == "Tr1 Tr2"


def test_takes_at_one_time_of_different_days(bwf_file):
    paths = [bwf_file(f"00{day}_Tr1.WAV", 9, date=f"2025-01-0{day}") for day in (1, 2)]
    assert [take.stem for take in find_takes(paths, named=False)] == ["001", "002"]


def test_a_take_across_midnight_has_two_dates(bwf_file):
    first = bwf_file("rec1.WAV", 86_399.5, seconds=2, date="2025-01-01")
    second = bwf_file("rec2.WAV", 0.5, date="2025-01-02")
    assert [take.paths for take in find_takes([first, second], named=False)] == [(first, second)]


def test_parts_and_tracks_with_a_pulled_time_stamp_stay_sample_exact(bwf_file):
    paths = [bwf_file(f"{n}.WAV", at, 10) for n, at in {"A": 60, "A-0001": 70, "B": 65}.items()]
    for path in paths:
        stamp_rate = b"<TIMESTAMP_SAMPLE_RATE>"
        path.write_bytes(path.read_bytes().replace(stamp_rate + b"8000", stamp_rate + b"8008"))
    (found,) = find_takes(paths, named=True)
    take = Take([[AudioFile(path) for path in track] for track in found.tracks])
    assert (found.n_parts, take.delays) == ((2, 1), [0, 5 * 8000])
