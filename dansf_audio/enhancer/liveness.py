"""Which of a node's inputs carry sound, and so which one is its reference."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel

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

    def observe(self, spectra: NDArray[np.complex64]) -> tuple[bool, bool]:
        """Whether an input has just died, and whether one has come back.

        spectra: (inputs, bins); dead rows are set to zero. A filter learnt from the faint start of
        a returning input would give it a huge weight, and so a burst.
        """
        self.silent, died, returned = _observe(
            spectra, self._n_microphones, self.live, self._against, self._patience
        )
        if died or returned:
            self.reference = int(self.live.argmax())
        return died, returned


@kernel
def _observe(
    spectra: np.ndarray, n_microphones: int, live: np.ndarray, against: np.ndarray, patience: int
) -> tuple[bool, bool, bool]:
    levels = np.zeros(len(spectra), np.float32)
    for row in range(len(spectra)):
        level = np.float32(0)
        parts = spectra[row, 2:].view(np.float32)
        for i in range(len(parts)):
            level += parts[i] * parts[i]
        levels[row] = level
    if levels.max() == 0:
        return True, False, False
    died = returned = False
    for row in range(len(spectra)):
        # Another device's level says nothing about this one's, so streams only die by silence.
        floor = DEAD_BELOW * levels[:n_microphones].max() if row < n_microphones else 0.0
        against[row] = against[row] + 1 if (levels[row] > floor) != live[row] else 0
        if against[row] > patience:
            died, returned = died or live[row], returned or not live[row]
            live[row], against[row] = not live[row], 0
        if not live[row]:
            spectra[row] = 0
    return False, died, returned
