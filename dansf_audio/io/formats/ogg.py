"""Ogg Vorbis and Opus: chained files, and the order of surround channels."""

import re
from itertools import pairwise
from pathlib import Path

from dansf_audio.io.formats.decoder import Concatenated, Decoder, UnknownFormat, find_in_file
from dansf_audio.io.formats.sndfile import SndfileDecoder

# A page with the flag that begins a stream, granule position 0 and sequence number 0.
_FIRST_PAGE = rb"OggS\0\x02\0{8}.{4}\0{4}"
_FIRST_PAGE_BYTES = 128  # at most; the shortest link is longer
_HEADERS_BYTES = 16_384
# By channel count: where each channel of a WAV file stands in Vorbis's order.
_SURROUND_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
# FFmpeg names itself in the vendor string. Other programs copy its comments, but not that.
_REORDERING = rb"(?s)(\x03vorbis|OpusTags).{4}(Lav[fc]|ffmpeg)|ENCODER=opusenc"
_NOT_REORDERING = rb"ENCODER=libsndfile|Processed by SoX"


def open_ogg(path: Path) -> Decoder:
    """A decoder for all links of the chain, with the channels as the encoder was given them."""
    with path.open("rb") as file:
        spans = [range(*pair) for pair in pairwise([*_link_offsets(path), path.stat().st_size])]
        links: list[Decoder] = []
        damaged = False
        for span in spans:
            try:
                link = SndfileDecoder(path, span if len(spans) > 1 else None)
            except UnknownFormat:
                if not links:
                    raise
                damaged = True
                continue
            file.seek(span.start)
            _restore_order(link, file.read(min(len(span), _HEADERS_BYTES)))
            links.append(link)
    decoder = Concatenated(path, links) if len(links) > 1 else links[0]
    if damaged:
        decoder.fault = "is cut off or damaged"
    return decoder


def _link_offsets(path: Path) -> list[int]:
    """Where each link starts: at a run of pages that begin streams."""
    offsets, previous = [0], 0
    for offset, _ in find_in_file(path, _FIRST_PAGE):
        if offset - previous > _FIRST_PAGE_BYTES:
            offsets.append(offset)
        previous = offset
    return offsets


def _restore_order(link: SndfileDecoder, headers: bytes) -> None:
    order = _SURROUND_ORDER.get(link.n_channels)
    opus = headers.find(b"OpusHead")
    # Of Opus's channel mappings, only family 1 has Vorbis's order.
    if order is None or (opus >= 0 and headers[opus + 18 : opus + 19] != b"\1"):
        return
    if re.search(_REORDERING, headers):
        link.order = order
    elif not re.search(_NOT_REORDERING, headers):
        channels = ",".join(str(column + 1) for column in order)
        link.notes = [
            f"is read in its stored order: if its encoder reordered the channels for surround "
            f"sound, as oggenc does and SoX does not, the original ones are {channels}"
        ]
