"""Streams as a fixed number of bytes per block.

A block's cosine transform is cut into bands, each with a scale of its own. Both ends share out the
remaining bits from those scales, so that the rounding noise follows the spectrum at any level. No
block depends on another, so a lost one costs nothing further, and any bytes decode to finite sound.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct, idct

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.errors import UserError

_TOP_BITS, _SCALE_BITS, _MOST_BITS = 8, 5, 14
_STEPS_PER_OCTAVE = 3  # of amplitude: scales are 2 dB apart
_UNIT_TOP = 150  # the top scale of a block whose peak is 1
_BITS_PER_BAND, _MOST_BANDS = 60, 32
_WARP_HZ = 900.0  # bands have equal widths far below this, and equal ratios far above
# A band gets one more bit for each 6 dB of priority, which is this share of its level in dB, less
# a slope above the frequencies that matter most for speech.
_LEVEL_SHARE, _KNEE_HZ, _SLOPE_DB_PER_OCTAVE = 0.25, 3000.0, 10.0
_LEAST_BITS_PER_STREAM = 40
_HEADER_BITS_PER_STREAM = 24  # the top scale and three bands' scales, in whole bytes
_UNCAPPED_BITS_PER_SAMPLE = 8.5  # between processes


class BlockCoder:
    """Codes blocks of shape (streams, samples) into exactly `n_bytes`."""

    def __init__(self, n_streams: int, n_samples: int, sample_rate: int, n_bytes: int) -> None:
        self.shape, self.n_bytes = (n_streams, n_samples), n_bytes
        count = min(max(8 * n_bytes // (n_streams * _BITS_PER_BAND), 3), _MOST_BANDS)
        hertz = np.geomspace(_WARP_HZ, _WARP_HZ + sample_rate / 2, count + 1) - _WARP_HZ
        self._edges = np.unique(np.rint(hertz / hertz[-1] * n_samples).astype(np.int64))
        centres = (self._edges[1:] + self._edges[:-1]) / 4 * sample_rate / n_samples
        slope_db = _SLOPE_DB_PER_OCTAVE * np.log2(np.maximum(centres / _KNEE_HZ, 1))
        # In hundredths of a dB, as whole numbers, so that every machine shares the bits out alike.
        self._priorities = -np.rint(100 * slope_db).astype(np.int64)

    def encode(self, streams: NDArray[np.float32]) -> NDArray[np.uint8]:
        """(streams, samples) to (bytes,)."""
        bits = np.zeros(8 * self.n_bytes, np.uint8)
        _code(dct(streams, norm="ortho"), bits, self._edges, self._priorities, True)
        return np.packbits(bits)

    def decode(self, data: NDArray[np.uint8]) -> NDArray[np.float32]:
        """(bytes,) to (streams, samples)."""
        coefficients = np.zeros(self.shape, np.float32)
        _code(coefficients, np.unpackbits(data), self._edges, self._priorities, False)
        return idct(coefficients, norm="ortho", overwrite_x=True)


def choose_coder(
    *,
    n_streams: int,
    n_samples: int,
    sample_rate: int,
    kbps: float | None,
    side_kbps: float,
    report_kbps: float = 0.0,
) -> BlockCoder:
    """The coder for a link that carries `side_kbps` of side data, and `kbps` in all if capped.

    report_kbps: for the ears' reports, which may take all but the streams' headers
    """
    n_bytes = int(_UNCAPPED_BITS_PER_SAMPLE * n_streams * n_samples / 8)
    if kbps is not None:
        bit_kbps = n_streams * sample_rate / n_samples / 1000
        least_kbps = side_kbps + max(
            _LEAST_BITS_PER_STREAM * bit_kbps, _HEADER_BITS_PER_STREAM * bit_kbps + report_kbps
        )
        if kbps < least_kbps:
            raise UserError(
                f"{kbps:g} kbit/s is too little for {n_streams} stream(s) in blocks of "
                f"{1000 * n_samples / sample_rate:.2g} ms: "
                f"set link_kbps to {int(least_kbps) + 1} or more"
            )
        stream_kbps = kbps - side_kbps - report_kbps
        n_bytes = min(int(stream_kbps * 1000 * n_samples / sample_rate / 8), 2 * n_bytes)
    return BlockCoder(n_streams, n_samples, sample_rate, n_bytes)


@audio_kernel
def _code(
    values: np.ndarray, bits: np.ndarray, edges: np.ndarray, priorities: np.ndarray, write: bool
) -> None:
    """Write `values` into `bits`, or read them from there. One routine keeps the two in step."""
    n_streams, n_bands = len(values), len(priorities)
    scales, depths = (
        np.zeros((n_streams, n_bands), np.int64),
        np.zeros((n_streams, n_bands), np.int64),
    )
    ranks = np.zeros((n_streams, n_bands), np.int64)
    place = 0
    for stream in range(n_streams):
        top = 0
        for band in range(n_bands if write else 0):
            peak = 1e-30
            for i in range(edges[band], edges[band + 1]):
                peak = max(peak, abs(values[stream, i]))
            scales[stream, band] = _UNIT_TOP + np.ceil(_STEPS_PER_OCTAVE * np.log2(peak) - 0.3)
            top = max(top, scales[stream, band])
        top, place = _field(bits, place, _TOP_BITS, top, write)
        for band in range(n_bands):
            fall, place = _field(bits, place, _SCALE_BITS, top - scales[stream, band], write)
            scales[stream, band] = top - fall
            ranks[stream, band] = (
                priorities[band] - round(600 * _LEVEL_SHARE / _STEPS_PER_OCTAVE) * fall
            )
            depths[stream, band] = -1 if top == 0 else 0
    spare = len(bits) - place
    while True:
        best, chosen = -1, -1
        for stream in range(n_streams):
            for band in range(n_bands):
                fits = (
                    0 <= depths[stream, band] < _MOST_BITS
                    and edges[band + 1] - edges[band] <= spare
                )
                if fits and (best < 0 or ranks[stream, band] > ranks[best, chosen]):
                    best, chosen = stream, band
        if best < 0:
            break
        depths[best, chosen] += 1
        ranks[best, chosen] -= 600
        spare -= edges[chosen + 1] - edges[chosen]
    for stream in range(n_streams):
        for band in range(n_bands):
            depth = depths[stream, band]
            if depth <= 0:
                continue
            half = 1 << (depth - 1)
            # Most values are far below the band's peak, so few levels are best kept closer in.
            step = 2.0 ** ((scales[stream, band] - _UNIT_TOP) / _STEPS_PER_OCTAVE) / (
                half + 0.4 / half
            )
            step *= 1.08 if depth > 4 else 1.0
            for i in range(edges[band], edges[band + 1]):
                level, place = _field(
                    bits, place, depth, int(values[stream, i] / step + half), write
                )
                values[stream, i] = (level - half + 0.5) * step


@audio_kernel
def _field(bits: np.ndarray, place: int, width: int, value: int, write: bool) -> tuple[int, int]:
    """Write a number, limited to `width` bits, or read one. Returns it, and the next place."""
    value, found = min(max(value, 0), (1 << width) - 1), 0
    for bit in range(width):
        if write:
            bits[place + bit] = (value >> bit) & 1
        found |= int(bits[place + bit]) << bit
    return found, place + width
