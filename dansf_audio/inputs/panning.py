"""One microphone that was panned into a lossy stereo file.

The two channels then differ only by the codec's error. A spatial filter takes that for what a
second microphone hears, though it follows the signal, and so does worse than no filter.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import rfft

from dansf_audio.inputs.source import Source
from dansf_audio.io.audio_files import Block
from dansf_audio.io.health import finite
from dansf_audio.io.takes import Take

PANNED_NOTE = (
    "the two channels hold one panned microphone, and differ only by the codec's error: "
    "each is enhanced alone, as with --mode local"
)
_UNCOMPRESSED = {".wav", ".wave", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff", ".raw", ".pcm"}
_EXCERPT_S, _FRAME_S = 5, 0.0625
_BANDS = slice(12, 48), slice(96, 224)  # of 16 Hz each: round 500 Hz, and from 1.5 to 3.6 kHz
_LEAST_FRAMES = 15
_SILENT = 1e-6  # of an excerpt's mean power
# Two microphones differ by a delay, or in what they hear of the room between the words.
_LEAST_CORRELATION, _DELAY_SHARE, _LEAST_ERROR = 0.82, 0.05, 1e-3
# A codec keeps a sound in the middle exact, and pulls a panned one towards the middle a little.
_LEAST_BALANCE_DB, _MOST_BALANCE_CHANGE_DB = 1.0, 3.0


def is_panned_mono(source: Source) -> bool:
    """Whether the two nodes are the channels of such a file. It reads on only while that holds."""
    reader, settings = source.reader, source.settings
    if not isinstance(reader, Take) or reader.devices != [2] or len(source.layout.nodes) != 2:
        return False
    if settings.mode == "local" or settings.target_in_force not in ("speech", "nearest"):
        return False
    if reader.tracks[0][0].path.suffix.casefold() in _UNCOMPRESSED:
        return False
    is_copy, frame = False, round(_FRAME_S * reader.sample_rate)
    for block in reader.blocks(_EXCERPT_S * reader.sample_rate):
        if len(block) > frame and len(spectra := _heard_spectra(block, frame)) >= _LEAST_FRAMES:
            if not _is_copy(spectra):
                return False
            is_copy = True
    return is_copy


def _heard_spectra(block: Block, frame: int) -> NDArray[np.complex128]:
    """(frames, 2, bins), each with unit power, from the quietest to the loudest."""
    frames = sliding_window_view(finite(block), frame, axis=0)[::frame]
    spectra = rfft(frames * np.hanning(frame))[..., : _BANDS[-1].stop]
    powers = np.square(np.abs(spectra[..., _BANDS[0].start :])).sum(axis=(1, 2))
    order = np.argsort(powers)
    heard = order[powers[order] > _SILENT * powers.mean()]
    return spectra[heard] / np.sqrt(powers[heard, None, None])


def _is_copy(spectra: NDArray[np.complex128]) -> bool:
    """Whether one real gain relates the channels, in quiet and in loud frames, low and high."""
    balances_db = []
    for part in np.array_split(spectra, 3):
        for band in _BANDS:
            left, right = part[:, 0, band], part[:, 1, band]
            sizes = np.linalg.norm(left) + 1e-20, np.linalg.norm(right) + 1e-20
            correlation = np.vdot(left, right) / (sizes[0] * sizes[1])
            error = max(1 - correlation.real**2, _LEAST_ERROR)
            is_delayed = correlation.imag**2 > _DELAY_SHARE * error
            if is_delayed or abs(correlation.real) < _LEAST_CORRELATION:
                return False
            balances_db.append(20 * np.log10(sizes[0] / sizes[1]))
    least_db, change_db = np.abs(balances_db).min(), np.ptp(balances_db)
    return bool(least_db > _LEAST_BALANCE_DB and change_db < min(least_db, _MOST_BALANCE_CHANGE_DB))
