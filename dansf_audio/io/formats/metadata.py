"""Timecode and track names, and the `bext` and `iXML` chunks of Broadcast WAV that hold them."""

import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

# Description, originator, its reference, date and time, time reference, version, and the rest.
_BEXT = struct.Struct("<256s32s32s18sQH254x")
_SLATE = ("PROJECT", "SCENE", "TAKE", "TAPE", "CIRCLED", "UBITS", "NOTE")
_SPEED = ("MASTER_SPEED", "CURRENT_SPEED", "TIMECODE_RATE", "TIMECODE_FLAG")
_RATE_FIELD, _FLAG_FIELD = "SPEED/TIMECODE_RATE", "SPEED/TIMECODE_FLAG"
_SINCE_MIDNIGHT = "TIMESTAMP_SAMPLES_SINCE_MIDNIGHT"
_DAY_S = 86_400
_MOST_PULL = 0.002  # film and video speeds differ by 0.1%
_TRACK_LINE = r"(?m)^[a-z]TRK(\d{1,3})=(.*?)\r?$\n?"
_NOT_IN_XML = "[\0-\b\v\f\x0e-\x1f\ud800-\udfff\ufffe\uffff]"


@dataclass(frozen=True)
class Metadata:
    """What an editor needs to sync and label a recording.

    start_s: the timecode of the first sample, in seconds since midnight
    track_names: one per channel, or none; an unnamed channel has ""
    description, recorded: the `bext` description, and its date and time as yyyy-mm-ddhh:mm:ss
    fields: the iXML values that still hold after processing, as (path, text)
    pull: the seconds of sound in a second of timecode, such as 1.001 for sound that was recorded
        at 48048 Hz and is marked as 48000 Hz
    """

    start_s: Fraction | None = None
    track_names: tuple[str, ...] = ()
    description: str = ""
    recorded: str = ""
    fields: tuple[tuple[str, str], ...] = ()
    pull: Fraction = Fraction(1)

    @property
    def day_s(self) -> Fraction:
        """When the timecode returns to 0. At 23.976 or 29.97 frames a second, it is not 24 h."""
        fields = dict(self.fields)
        rate = re.fullmatch(r"\s*([1-9][0-9])000/1001\s*", fields.get(_RATE_FIELD, ""))
        if rate is None:
            return Fraction(_DAY_S)
        midnight = "24:00:00;00" if fields.get(_FLAG_FIELD, "").strip() == "DF" else "24:00:00:00"
        return parse_timecode(midnight, Fraction(1000 * int(rate[1]), 1001)) or Fraction(_DAY_S)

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

    root = _parse_xml(_xml_text(chunks.get(b"iXML", b"")))
    for place, track in enumerate(root.iterfind("TRACK_LIST/TRACK"), 1):
        if name := track.findtext("NAME", "").strip():
            names[_number(track.findtext("INTERLEAVE_INDEX")) or place] = name
    high, low = (_number(root.findtext(f"SPEED/{_SINCE_MIDNIGHT}_{half}")) for half in ("HI", "LO"))
    stamp = None if low is None else ((high or 0) << 32) + low
    if not reference and stamp is not None:
        reference = stamp
    # A program that changes the time reference in bext may leave iXML as it was.
    stamp_rate = _number(root.findtext("SPEED/TIMESTAMP_SAMPLE_RATE"))
    if not stamp_rate or stamp not in (None, reference):
        stamp_rate = sample_rate
    pull = Fraction(stamp_rate, sample_rate)
    paths = (*_SLATE, *(f"SPEED/{tag}" for tag in _SPEED))
    return Metadata(
        None if reference is None or reference >> 48 else Fraction(reference, stamp_rate),
        tuple(names.get(k + 1, "") for k in range(n_channels)) if names else (),
        re.sub(r"(?m)^[a-z]FILENAME=.*\n?", "", re.sub(_TRACK_LINE, "", description)),
        recorded,
        tuple((path, value) for path in paths if (value := root.findtext(path))),
        pull if abs(pull - 1) < _MOST_PULL else Fraction(1),  # otherwise the file was resampled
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


def frame_timecode(text: str, frame_rate: Fraction, later_s: Fraction) -> Metadata:
    """The metadata of sound that starts `later_s` after the frame whose timecode is `text`."""
    frame_s = parse_timecode(text, frame_rate)
    if frame_s is None:
        return Metadata()
    rate = f"{frame_rate.numerator}/{frame_rate.denominator}"
    metadata = Metadata(
        fields=((_RATE_FIELD, rate), (_FLAG_FIELD, "NDF" if text[8] == ":" else "DF"))
    )
    return replace(metadata, start_s=max(frame_s + later_s, Fraction()))


def starts_across_midnight(
    recordings: Sequence[Metadata], lengths_s: Sequence[Fraction]
) -> list[Fraction]:
    """Each recording's timecode in seconds, or 0 if it has none.

    A day is added for those that start after midnight, while one from before is still running.
    """
    starts = [each.start_s or Fraction() for each in recordings]
    ends = [start + length for start, length in zip(starts, lengths_s, strict=True)]
    last = max(range(len(ends)), key=ends.__getitem__)
    day_s, running_until_s = recordings[last].day_s, ends[last]
    if not starts[last] < day_s < running_until_s:
        return starts
    for k in sorted(range(len(starts)), key=starts.__getitem__):
        is_earlier = recordings[k].start_s is not None and ends[k] <= starts[last]
        if is_earlier and starts[k] + day_s < running_until_s:
            starts[k] += day_s
            running_until_s = max(running_until_s, ends[k] + day_s)
    return starts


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


def _xml_text(data: bytes) -> str:
    """An iXML chunk's text. Some programs write UTF-16, with or without a byte order mark."""
    for encoding in ("utf-16-le", "utf-16-be"):
        at = data.find("<BWFXML".encode(encoding))
        if at >= 0 and at % 2 == 0:
            return data.decode(encoding, "replace")
    return _text(data)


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
