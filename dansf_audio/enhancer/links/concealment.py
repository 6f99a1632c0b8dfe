"""What stands in for a stream that did not arrive."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.fir import FadingFilter, Taps
from dansf_audio.dsp.fir_design import Span
from dansf_audio.dsp.hermitian import cholesky, unwhiten, whiten
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics

_LOADING = 1e-2
_TAPER = 0.5


class Concealer:
    """Predicts streams from the node's own microphones.

    With silence in their place, the noise that they cancel would burst out. With their best
    prediction, the spatial filter comes close to the best one for the inputs that are left.
    """

    def __init__(self, plan: Plan, index: int, statistics: SpeechStatistics) -> None:
        self._statistics, self._own = statistics, np.array(plan.rows(index)[index])
        # The microphones are a link's delay ahead of any stream, which leaves time to look ahead.
        reach = plan.framing.length // 2
        self._span = Span(plan.framing, min(reach, plan.link_delay), _TAPER, reach)
        self._loading = np.full(plan.framing.n_bins, _LOADING, np.float32)

    def guess(self, inputs: History, rows: range, start: int, count: int) -> NDArray[np.float32]:
        """(rows, count), for the instants from `start` on."""
        total, own = self._statistics.total(), len(self._own)
        factor = cholesky(total[:own, :own].copy(), self._loading)
        weights = [unwhiten(factor, whiten(factor, total[row, :own].conj())) for row in rows]
        taps = Taps(self._own, self._span.cut(np.array(weights)), self._span.lookahead)
        return FadingFilter(taps, 1).apply(taps, inputs, start, count)
