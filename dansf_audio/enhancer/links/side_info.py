"""The side data: what a node makes of a frame, one byte per band."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS

# Speech presence, which goes to neighbours, then the output gain, which goes to the other ear.
SideInfo = NDArray[np.uint8]
PRESENCE, GAIN = slice(N_BANDS), slice(N_BANDS, 2 * N_BANDS)
LEVELS = 255


@kernel
def encode(presence: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Both: (bands,), in [0, 1]."""
    out = np.empty(2 * N_BANDS, np.uint8)
    for band in range(N_BANDS):
        out[band] = presence[band] * LEVELS + 0.5
        out[N_BANDS + band] = gain[band] * LEVELS + 0.5
    return out


@kernel
def blend_presence(mean: np.ndarray, side_info: np.ndarray, count: int) -> None:
    """Make `mean`, (bands,), the mean of `count` presences, of which this is the last."""
    for band in range(N_BANDS):
        mean[band] += (side_info[band] / LEVELS - mean[band]) / count


@kernel
def spread(presence: np.ndarray, places: np.ndarray) -> np.ndarray:
    """From bands to bins, as `presence @ Framing.bands` but faster. places: `Framing.places`."""
    out = np.empty_like(places)
    for f in range(len(places)):
        band = min(int(places[f]), N_BANDS - 2)
        low, high = presence[band], presence[band + 1]
        out[f] = low + (places[f] - np.float32(band)) * (high - low)
    return out
