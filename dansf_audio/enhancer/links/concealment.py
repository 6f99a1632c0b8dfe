"""What stands in for a stream that did not arrive."""

import numpy as np

from dansf_audio.dsp.fir import Taps
from dansf_audio.dsp.fir_design import SpatialDesign
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import Tiled, batched, factorise, solve, submatrix

_LOADING = 1e-2


class Concealer:
    """Keeps a filter that predicts a node's received streams from its own microphones.

    With silence in their place, the noise that they cancel would burst out. With their best
    prediction, the spatial filter comes close to the best one for the inputs that are left.

    lead: by how many samples the microphones are ahead of any stream
    """

    def __init__(self, framing: Framing, n_microphones: int, n_inputs: int, lead: int) -> None:
        self._own, reach = np.arange(n_microphones), framing.length // 2
        nothing = np.zeros((n_inputs - n_microphones, n_microphones, framing.n_bins), np.complex64)
        self._design = SpatialDesign(framing, min(lead, reach // 2), reach, self._own, nothing)

    @property
    def taps(self) -> Taps:
        """With an output for each received stream."""
        return self._design.taps

    def update(self, covariance: Tiled) -> None:
        """covariance: that of the node's inputs, microphones first"""
        count = len(self._own)
        cross = np.ascontiguousarray(batched(covariance)[:, :count, count:].T)
        own = submatrix(covariance, self._own)
        weights = solve(factorise(own, _LOADING), cross)
        self._design.follow(weights, own.copy, np.ones(count, np.bool_))
