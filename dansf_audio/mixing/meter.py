"""Loudness and true peak by ITU-R BS.1770, from FFmpeg's ebur128 filter. PyAV is slow to import."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import av
import numpy as np

from dansf_audio.io.audio_files import Block

_ABSOLUTE_GATE_LUFS = -70.0
_READING_S = 0.1  # the filter states its results this often


class Measurement(NamedTuple):
    """The integrated loudness and the true peak of a sound.

    loudness_lufs: None if no block of 0.4 s passes the absolute gate
    true_peak_db: None if it is under -66 dB, or was not asked for
    """

    loudness_lufs: float | None
    true_peak_db: float | None


def measure(blocks: Iterable[Block], sample_rate: int, *, peak: bool = True) -> Measurement:
    """Measure (samples, 1) blocks. Without `peak` it takes much less time."""
    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add_abuffer(sample_rate=sample_rate, format="flt", layout="mono"),
        graph.add("ebur128", metadata="1", peak="true" if peak else "none"),
        graph.add("abuffersink"),
    ).configure()
    readings: dict[str, str] = {}

    def feed(block: Block) -> None:
        samples = np.ascontiguousarray(block.T, np.float32)
        frame = av.AudioFrame.from_ndarray(samples, "flt", "mono")
        frame.sample_rate = sample_rate
        graph.push(frame)
        while True:
            try:
                readings.update(graph.pull().metadata)
            except av.BlockingIOError:
                return

    for block in blocks:
        if len(block):
            feed(block)
    loudness = float(readings.get("lavfi.r128.I", _ABSOLUTE_GATE_LUFS))
    # Silence brings the last samples into a reading of the peak.
    feed(np.zeros((round(2 * _READING_S * sample_rate), 1), np.float32))
    amplitude = float(readings["lavfi.r128.true_peaks_ch0"]) if peak else 0.0
    return Measurement(
        round(loudness, 2) if loudness > _ABSOLUTE_GATE_LUFS else None,
        round(20 * math.log10(amplitude), 2) if amplitude else None,
    )
