"""The control path's time and frequency grid, which is the same in seconds at every rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from dansf_audio.dsp.fourier import Fourier
from dansf_audio.dsp.history import History
from dansf_audio.dsp.simd import MAX_LANES

FRAME_S = 0.032
# Below this look-ahead the output gain has to be predicted, so it is refreshed twice as often.
LOW_DELAY_MS = 32.0

N_BANDS = 80
_BAND_SPACING_HZ = 1 / FRAME_S
_N_LINEAR_BANDS = 48
_TOP_BAND_HZ = 7750.0
_SPEECH_HZ = 8000


def band_centres() -> NDArray[np.float64]:
    """One band per bin up to 1.5 kHz, where harmonics matter, then equal ratios. In Hz."""
    linear = _BAND_SPACING_HZ * np.arange(1, _N_LINEAR_BANDS + 1)
    upper = np.geomspace(linear[-1], _TOP_BAND_HZ, N_BANDS - _N_LINEAR_BANDS + 1)
    return np.concatenate([linear, upper[1:]])


@dataclass(frozen=True)
class Framing:
    """Frames of about 32 ms, every 16 ms, or every 8 ms at low delay. Lengths are in samples.

    gain_lag: how many further hops the output gain waits for, where delay does not matter
    """

    sample_rate: int
    low_delay: bool
    gain_lag: int = 0

    @cached_property
    def length(self) -> int:
        return 4 * next_fast_len(round(FRAME_S * self.sample_rate / 4))

    @cached_property
    def hop(self) -> int:
        return self.length // (4 if self.low_delay else 2)

    @cached_property
    def n_bins(self) -> int:
        """The bins of a spectrum, which is padded with silent ones to fill whole SIMD vectors."""
        return self._fourier.n_bins

    @cached_property
    def n_audio_bins(self) -> int:
        """The bins up to half the sample rate, without the padding."""
        return self.length // 2 + 1

    @cached_property
    def n_speech_bins(self) -> int:
        """The first bins, up to about 8 kHz. Masks and dereverberation use no others."""
        highest = round(_SPEECH_HZ * self.length / self.sample_rate)
        return min((highest // MAX_LANES + 1) * MAX_LANES, self.n_bins)

    def analyse(self, history: History, end: int, row: int | None = None) -> NDArray[np.complex64]:
        """The spectra, (rows, bins), of the frame that ends at `end`, in all rows or in one."""
        data = history.data if row is None else history.data[row : row + 1]
        return self._fourier.windowed(data, (end - self.length) % history.capacity, self.window)

    def spectra(
        self, frames: NDArray[np.floating], window: NDArray[np.float32] | None = None
    ) -> NDArray[np.complex64]:
        """The Fourier transform, (..., bins), of frames times a window, if one is given."""
        return self._fourier.spectra(frames, window)

    def frames(self, spectra: NDArray[np.complex64]) -> NDArray[np.float32]:
        """The inverse of `spectra`."""
        return self._fourier.frames(spectra)

    @cached_property
    def _fourier(self) -> Fourier:
        return Fourier(self.length)

    @cached_property
    def gain_lead(self) -> int:
        """From a frame's end to the instant of the input at which its gain has full weight.

        With time to spare that is the frame's centre. At low delay the gain fades in over the
        next hop, on sound that is about half a hop old.
        """
        return self.hop // 2 if self.low_delay else -(self.length // 2)

    @cached_property
    def frequencies(self) -> NDArray[np.float64]:
        return np.arange(self.n_bins, dtype=np.float64) * (self.sample_rate / self.length)

    @cached_property
    def window(self) -> NDArray[np.float32]:
        """A square-root Hann window. At low delay it peaks late, to see the newest sound."""
        fall = self.length // (8 if self.low_delay else 2)
        rise = self.length - fall
        phase = np.concatenate([np.arange(rise) / rise, 1 + np.arange(fall) / fall])
        return np.sin(np.pi / 2 * phase).astype(np.float32)

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """`band_centres`, stretched by the few percent that put the low bands exactly on bins.

        A band between two bins would blur the phases that the model reads.
        """
        return band_centres() * (self.sample_rate / self.length / _BAND_SPACING_HZ)

    @cached_property
    def bands(self) -> NDArray[np.float32]:
        """(bands, bins) triangles that sum to one in each bin: `values @ bands` interpolates."""
        rows = [np.interp(self.frequencies, self.centres, row) for row in np.eye(N_BANDS)]
        return np.array(rows, np.float32)

    @cached_property
    def pooling(self) -> NDArray[np.float32]:
        """(bins, bands): `power @ pooling` is each band's mean up to 8 kHz, 0 above Nyquist."""
        weights = (
            self.bands.T * (self.frequencies <= min(_SPEECH_HZ, self.sample_rate / 2))[:, None]
        )
        return (weights / np.maximum(weights.sum(axis=0), 1e-3)).astype(np.float32, "C")

    @cached_property
    def extended_pooling(self) -> NDArray[np.float32]:
        """As `pooling`, but the bands above the highest bin repeat the last one below it."""
        highest = np.flatnonzero(self.pooling.sum(axis=0) > 0.5)[-1]
        return self.pooling[:, np.minimum(np.arange(N_BANDS), highest)]
