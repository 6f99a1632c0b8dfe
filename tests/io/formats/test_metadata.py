import struct
from fractions import Fraction

import av
import pytest

from dansf_audio.io.audio_files import AudioFile
from dansf_audio.io.formats.metadata import Metadata, parse_timecode, read_metadata

IXML = b"""<BWFXML><SCENE>Tom & Jerry</SCENE><TRACK_LIST>
<TRACK><INTERLEAVE_INDEX>2</INTERLEAVE_INDEX><NAME>Ren\xe9e</NAME></TRACK></TRACK_LIST>
<SPEED><TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>1</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_HI>
<TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO>4</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO></SPEED></BWFXML>\0\0"""


def test_careless_ixml_after_the_samples(noise_file):
    path = noise_file("a.wav", channels=2)
    path.write_bytes(path.read_bytes() + b"iXML" + struct.pack("<I", len(IXML)) + IXML)
    expected = Metadata(
        Fraction(2**32 + 4, 8000), ("", "Renée"), fields=(("SCENE", "Tom & Jerry"),)
    )
    assert AudioFile(path).metadata == expected


def test_track_names_in_the_description_and_broken_xml():
    description = b"zSCENE=1\r\nzTRK3=Boom\r\nzTRK4=Lav\r\n"
    metadata = read_metadata({b"bext": description, b"iXML": b"<BWFXML><a>"}, 8000, 2)
    assert (metadata.track_names, metadata.description) == (("Boom", "Lav"), "zSCENE=1\r\n")


def test_another_reader_finds_the_timecode_and_names_stay_text(bwf_file):
    path = bwf_file("a.wav", 600_000, names=["</NAME>&é", "b"])
    with av.open(path) as container:
        assert container.metadata["time_reference"] == str(600_000 * 8000)
    assert AudioFile(path).metadata.track_names == ("</NAME>&é", "b")


@pytest.mark.parametrize(
    ("text", "rate", "frames"),
    [
        ("01:00:00:00", 24_000, 86_400),
        ("00:01:00;02", 30_000, 1800),
        ("01:00:00;00", 30_000, 107_892),
    ],
)
def test_timecode_at_fractional_frame_rates(text, rate, frames):
    assert parse_timecode(text, Fraction(rate, 1001)) == Fraction(frames * 1001, rate)


def test_a_real_recorder_s_file(shared):
    metadata = AudioFile(shared / "data/odd_files/bwf_sounddevices.wav").metadata
    assert metadata.time_reference(48_000) == 2_191_661_476
    assert metadata.track_names == ("MKH516 A", "Boom")


def speed(stamp, rate):
    return (
        f"<BWFXML><SCENE>Ren\u00e9e \u4e2d</SCENE><SPEED><TIMESTAMP_SAMPLE_RATE>{rate}"
        f"</TIMESTAMP_SAMPLE_RATE><TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO>{stamp}"
        "</TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_LO></SPEED></BWFXML>"
    )


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_ixml_in_any_unicode_encoding(mark, encoding):
    chunks = {b"iXML": (mark + speed(480_000, 48_000)).encode(encoding) + bytes(3)}
    expected = Metadata(Fraction(10), fields=(("SCENE", "Ren\u00e9e \u4e2d"),))
    assert read_metadata(chunks, 48_000, 1) == expected


@pytest.mark.parametrize(
    ("bext", "stamp", "stamp_rate", "pull"),
    [
        (36_000 * 48_048, 36_000 * 48_048, 48_048, Fraction("1.001")),
        (0, 36_000 * 47_952, 47_952, Fraction("0.999")),
        (36_000 * 96_000, 36_000 * 96_000, 96_000, 1),
        (36_000 * 48_000, 36_000 * 96_000, 96_000, 1),  # resampled, and only bext was updated
        (36_000 * 48_000, 36_000 * 48_000, 0, 1),
    ],
)
def test_a_time_stamp_counts_at_its_own_rate(bext, stamp, stamp_rate, pull):
    chunks = {
        b"bext": bytes(338) + struct.pack("<Q", bext),
        b"iXML": speed(stamp, stamp_rate).encode(),
    }
    metadata = read_metadata(chunks, 48_000, 1)
    assert (metadata.start_s, metadata.pull) == (36_000, pull)
