"""Which nodes are alive. Each tells its neighbours how long ago it heard of every other."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.enhancer.plan import Plan
from dansf_audio.network.messages import NEVER
from dansf_audio.network.peer import TIMEOUT_S


class Membership:
    """All nodes come to the same answer within moments, and so prune the same tree."""

    def __init__(self, plan: Plan, index: int) -> None:
        rate = plan.framing.sample_rate
        self._index = index
        self._heard_at = np.full(len(plan.graph), -np.inf)
        # News ages on each link by all that the link may take, or it could circle for ever.
        self._link_s = plan.link_delay / rate
        self._timeout_s = TIMEOUT_S + (plan.input_lag + plan.link_delay) / rate

    def update(self, ages_ms: NDArray[np.uint16], now: float) -> None:
        times = np.where(ages_ms == NEVER, -np.inf, now - self._link_s - ages_ms / 1000)
        np.maximum(self._heard_at, times, out=self._heard_at)

    def ages_ms(self, now: float) -> NDArray[np.uint16]:
        self._heard_at[self._index] = now
        return (1000 * (now - self._heard_at)).clip(0, NEVER).astype(np.uint16)

    def present(self, now: float) -> frozenset[int]:
        recent = np.flatnonzero(now - self._heard_at < self._timeout_s)
        return frozenset({self._index, *recent.tolist()})
