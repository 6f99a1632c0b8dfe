"""Which of a node's inputs carry sound, and so which microphone is its reference."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.simd import LANES, lane_sum, load, power, splat

DEAD_BELOW = 1e-4  # of the power of the node's loudest microphone
SETTLE_S = 0.1


class Liveness:
    """An input changes state once it has been dead, or alive, for a moment.

    silent: whether the last frame of the node's own microphones was digital silence
    """

    def __init__(self, n_inputs: int, n_microphones: int, hop_s: float) -> None:
        self.live = np.ones(n_inputs, np.bool_)
        self.reference = 0
        self.silent = True
        self._n_microphones, self._patience = n_microphones, round(SETTLE_S / hop_s)
        # Nothing is known at first, so the first frame with sound decides.
        self._against = np.full(n_inputs, self._patience)

    def observe(self, spectra: NDArray[np.complex64]) -> bool:
        """Take in a frame. True if an input has just died, or the reference has changed.

        spectra: (inputs, bins); dead rows are set to zero
        """
        self.silent, died, returned = _observe(
            spectra, self._n_microphones, self.live, self._against, self._patience
        )
        before = self.reference
        if died or returned:
            self.reference = int(self.live[: self._n_microphones].argmax())
        return died or self.reference != before


@kernel
def _observe(
    spectra: np.ndarray, n_microphones: int, live: np.ndarray, against: np.ndarray, patience: int
) -> tuple[bool, bool, bool]:
    loudest = np.float32(0)
    for row in range(n_microphones):
        loudest = max(loudest, _level(spectra, row))
    if loudest == 0:
        return True, False, False
    died = returned = False
    for row in range(len(live)):
        # Another device's level says nothing about this one's, so streams only die by silence.
        floor = DEAD_BELOW * loudest if row < n_microphones else 0.0
        against[row] = against[row] + 1 if (_level(spectra, row) > floor) != live[row] else 0
        if against[row] > patience:
            died, returned = died or live[row], returned or not live[row]
            live[row], against[row] = not live[row], 0
        for f in range(0 if live[row] else spectra.shape[1]):
            spectra[row, f] = 0
    return False, died, returned


@kernel
def _level(spectra: np.ndarray, row: int) -> np.float32:
    """The power of a row, without the two lowest bins and the last few."""
    total = splat(0.0)
    for f in range(2, spectra.shape[1] - LANES, LANES):
        total += power(load(spectra, (row, f)))
    return lane_sum(total)
