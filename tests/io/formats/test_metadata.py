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
