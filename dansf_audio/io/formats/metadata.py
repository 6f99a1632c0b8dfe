"""Timecode and track names, and the `bext` and `iXML` chunks of Broadcast WAV that hold them."""

import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

# Description, originator, its reference, date and time, time reference, version, and the rest.
_BEXT = struct.Struct("<256s32s32s18sQH254x")
_SLATE = ("PROJECT", "SCENE", "TAKE", "TAPE", "CIRCLED", "UBITS", "NOTE")
_SPEED = ("MASTER_SPEED", "CURRENT_SPEED", "TIMECODE_RATE", "TIMECODE_FLAG")
_SINCE_MIDNIGHT = "TIMESTAMP_SAMPLES_SINCE_MIDNIGHT"
_TRACK_LINE = r"(?m)^[a-z]TRK(\d{1,3})=(.*?)\r?$\n?"
_NOT_IN_XML = "[\0-\b\v\f\x0e-\x1f\ud800-\udfff\ufffe\uffff]"


@dataclass(frozen=True)
class Metadata:
    """What an editor needs to sync and label a recording.

    start_s: the timecode of the first sample, in seconds since midnight
    track_names: one per channel, or none; an unnamed channel has ""
    description, recorded: the `bext` description, and its date and time as yyyy-mm-ddhh:mm:ss
    fields: the iXML values that still hold after processing, as (path, text)
    """

    start_s: Fraction | None = None
    track_names: tuple[str, ...] = ()
    description: str = ""
    recorded: str = ""
    fields: tuple[tuple[str, str], ...] = ()

    def time_reference(self, sample_rate: int) -> int | None:
        """The timecode in samples since midnight."""
        return None if self.start_s is None else round(self.start_s * sample_rate)


def read_metadata(chunks: Mapping[bytes, bytes], sample_rate: int, n_channels: int) -> Metadata:
    """The metadata in a WAV file's chunks. What cannot be parsed counts as absent."""
    description, recorded, reference = "", "", None
    if b"bext" in chunks:
        text, _, _, date, reference, _ = _BEXT.unpack_from(chunks[b"bext"].ljust(_BEXT.size, b"\0"))
        description, recorded = _text(text), _text(date)
    # Sound Devices and Zoom also list the tracks in the description, by recorder input.
    listed = [name for _, name in re.findall(_TRACK_LINE, description)]
    names = dict(enumerate(listed, 1)) if len(listed) == n_channels else {}

    root = _parse_xml(_text(chunks.get(b"iXML", b"")))
    for place, track in enumerate(root.iterfind("TRACK_LIST/TRACK"), 1):
        if name := track.findtext("NAME", "").strip():
            names[_number(track.findtext("INTERLEAVE_INDEX")) or place] = name
    high, low = (_number(root.findtext(f"SPEED/{_SINCE_MIDNIGHT}_{half}")) for half in ("HI", "LO"))
    if reference is None and low is not None:
        reference = ((high or 0) << 32) + low
    paths = (*_SLATE, *(f"SPEED/{tag}" for tag in _SPEED))
    return Metadata(
        None if reference is None or reference >> 48 else Fraction(reference, sample_rate),
        tuple(names.get(k + 1, "") for k in range(n_channels)) if names else (),
        re.sub(r"(?m)^[a-z]FILENAME=.*\n?", "", re.sub(_TRACK_LINE, "", description)),
        recorded,
        tuple((path, value) for path in paths if (value := root.findtext(path))),
    )


def metadata_chunks(metadata: Metadata, sample_rate: int) -> bytes:
    """The `bext` and `iXML` chunks for a new file. There are none if there is nothing to say."""
    if metadata == Metadata():
        return b""
    root, reference = Element("BWFXML"), metadata.time_reference(sample_rate)
    fields = [("IXML_VERSION", "1.5"), *metadata.fields]
    bext = b""
    if reference is not None:
        description = metadata.description.encode()[:256].decode(errors="ignore").encode()
        date = metadata.recorded.encode()
        bext = _chunk(b"bext", _BEXT.pack(description, b"dansf-audio", b"", date, reference, 1))
        fields += [
            ("SPEED/FILE_SAMPLE_RATE", str(sample_rate)),
            ("SPEED/TIMESTAMP_SAMPLE_RATE", str(sample_rate)),
            (f"SPEED/{_SINCE_MIDNIGHT}_HI", str(reference >> 32)),
            (f"SPEED/{_SINCE_MIDNIGHT}_LO", str(reference & 0xFFFF_FFFF)),
        ]
    for path, value in fields:
        group, _, tag = path.rpartition("/")
        parent = root.find(group) if group else root
        SubElement(SubElement(root, group) if parent is None else parent, tag).text = value
    if metadata.track_names:
        root.append(_track_list(metadata.track_names))
    text = re.sub(_NOT_IN_XML, "", ElementTree.tostring(root, "unicode"))
    return bext + _chunk(b"iXML", f'<?xml version="1.0" encoding="UTF-8"?>{text}'.encode())


def parse_timecode(text: str, frame_rate: Fraction) -> Fraction | None:
    """Seconds since midnight for HH:MM:SS:FF, or for HH:MM:SS;FF with dropped frame numbers."""
    parts = re.fullmatch(r"(\d\d):(\d\d):(\d\d)([:;.])(\d{2,3})", text)
    if parts is None:
        return None
    minutes, nominal = 60 * int(parts[1]) + int(parts[2]), round(frame_rate)
    frames = (60 * minutes + int(parts[3])) * nominal + int(parts[5])
    if parts[4] != ":":
        frames -= nominal // 15 * (minutes - minutes // 10)
    return frames / frame_rate


def _track_list(names: Sequence[str]) -> Element:
    tracks = Element("TRACK_LIST")
    SubElement(tracks, "TRACK_COUNT").text = str(len(names))
    for number, name in enumerate(names, 1):
        track = SubElement(tracks, "TRACK")
        for tag, value in ("CHANNEL_INDEX", number), ("INTERLEAVE_INDEX", number), ("NAME", name):
            SubElement(track, tag).text = str(value)
    return tracks


def _parse_xml(text: str) -> Element:
    """The root of an iXML document. Recorders leave `&` unescaped and add bytes after the end."""
    # Taking the root element alone also leaves out any definitions of entities.
    body = text[text.find("<BWFXML") : text.rfind("</BWFXML>")] + "</BWFXML>"
    body = re.sub(r"&(?!(amp|lt|gt|quot|apos|#x?[0-9a-fA-F]+);)", "&amp;", body)
    try:
        return ElementTree.fromstring(re.sub(_NOT_IN_XML, "", body))
    except ElementTree.ParseError:
        return Element("BWFXML")


def _text(data: bytes) -> str:
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _number(text: str | None) -> int | None:
    return int(text) if text and re.fullmatch(r"\s*[0-9]{1,12}\s*", text) else None


def _chunk(name: bytes, body: bytes) -> bytes:
    body += b" " * (len(body) % 2)
    return name + struct.pack("<I", len(body)) + body
