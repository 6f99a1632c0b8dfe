"""What stands in for a stream that did not arrive."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.fir import FadingFilter, Taps
from dansf_audio.dsp.fir_design import Span
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import Tiled, batched, factorise, solve, submatrix
from dansf_audio.dsp.history import History

_LOADING = 1e-2
_TAPER = 0.5


class Concealer:
    """Predicts streams from the node's own microphones.

    With silence in their place, the noise that they cancel would burst out. With their best
    prediction, the spatial filter comes close to the best one for the inputs that are left.

    covariance: gives that of the node's inputs, microphones first
    """

    def __init__(
        self,
        framing: Framing,
        n_microphones: int,
        link_delay: int,
        covariance: Callable[[], Tiled],
    ) -> None:
        self._covariance, self._own = covariance, np.arange(n_microphones)
        # The microphones are a link's delay ahead of any stream, which leaves time to look ahead.
        reach = framing.length // 2
        self._span = Span(framing, min(reach, link_delay), _TAPER, reach)

    def predict(self, inputs: History, rows: range, start: int, count: int) -> NDArray[np.float32]:
        """(rows, count), for the instants from `start` on."""
        total, own = self._covariance(), self._own
        cross = np.ascontiguousarray(batched(total)[:, own][:, :, rows].T)
        weights = solve(factorise(submatrix(total, own), _LOADING), cross)
        taps = Taps(self._own, self._span.cut(weights), self._span.lookahead)
        return FadingFilter(taps, 1).apply(taps, inputs, start, count)
