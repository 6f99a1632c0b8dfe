"""Which of a node's inputs carry sound, and so which one is its reference."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.compiled import kernel

DEAD_BELOW = 1e-4  # of the power of the node's loudest microphone
SETTLE_S = 0.1


class Liveness:
    """An input changes state once it has been dead, or alive, for a moment."""

    def __init__(self, n_inputs: int, n_microphones: int, hop_s: float) -> None:
        self.live = np.ones(n_inputs, np.bool_)
        self.reference = 0
        self.silent = True
        self._n_microphones, self._patience = n_microphones, round(SETTLE_S / hop_s)
        # Nothing is known at first, so the first frame with sound decides.
        self._against = np.full(n_inputs, self._patience)

    def observe(self, spectra: NDArray[np.complex64]) -> bool:
        """spectra: (inputs, bins). True if an input has just died or come back."""
        self.silent, changed = _observe(
            spectra, self._n_microphones, self.live, self._against, self._patience
        )
        if changed:
            self.reference = int(self.live.argmax())
        return changed


@kernel
def _observe(
    spectra: np.ndarray, n_microphones: int, live: np.ndarray, against: np.ndarray, patience: int
) -> tuple[bool, bool]:
    levels = np.zeros(len(spectra), np.float32)
    for row in range(len(spectra)):
        level = np.float32(0)
        for value in spectra[row, 2:]:
            level += value.real * value.real + value.imag * value.imag
        levels[row] = level
    if levels.max() == 0:
        return True, False
    changed = False
    for row in range(len(spectra)):
        # Another device's level says nothing about this one's, so streams only die by silence.
        floor = DEAD_BELOW * levels[:n_microphones].max() if row < n_microphones else 0.0
        against[row] = against[row] + 1 if (levels[row] > floor) != live[row] else 0
        if against[row] > patience:
            live[row], against[row], changed = not live[row], 0, True
    return False, changed
