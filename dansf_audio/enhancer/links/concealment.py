"""What stands in for a stream that did not arrive."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.fir import FadingFilter, Taps
from dansf_audio.dsp.fir_design import Span
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import cholesky, unwhiten, whiten
from dansf_audio.dsp.history import History

_LOADING = 1e-2
_TAPER = 0.5


class Concealer:
    """Predicts streams from the node's own microphones.

    With silence in their place, the noise that they cancel would burst out. With their best
    prediction, the spatial filter comes close to the best one for the inputs that are left.

    covariance: gives that of the node's inputs, (inputs, inputs, bins), microphones first
    """

    def __init__(
        self,
        framing: Framing,
        n_microphones: int,
        link_delay: int,
        covariance: Callable[[], NDArray[np.complex64]],
    ) -> None:
        self._covariance, self._own = covariance, np.arange(n_microphones)
        # The microphones are a link's delay ahead of any stream, which leaves time to look ahead.
        reach = framing.length // 2
        self._span = Span(framing, min(reach, link_delay), _TAPER, reach)
        self._loading = np.full(framing.n_bins, _LOADING, np.float32)

    def predict(self, inputs: History, rows: range, start: int, count: int) -> NDArray[np.float32]:
        """(rows, count), for the instants from `start` on."""
        total, own = self._covariance(), len(self._own)
        factor = cholesky(total[:own, :own].copy(), self._loading)
        weights = [unwhiten(factor, whiten(factor, total[row, :own].conj())) for row in rows]
        taps = Taps(self._own, self._span.cut(np.array(weights)), self._span.lookahead)
        return FadingFilter(taps, 1).apply(taps, inputs, start, count)
