"""Delay and lost messages on a link within one process."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.hermitian import Real
from dansf_audio.fusion.routes import Link


class Impairment(NamedTuple):
    """What every link does to its messages. Lengths are in samples.

    message_length: the stretch of a link's streams that is lost or kept as one
    loss: the share of the messages that is lost
    burst_length: the mean length of a loss, if that is more than independent losses would give
    """

    delay: int
    message_length: int
    loss: float
    burst_length: float
    seed: int


class LossPattern:
    """Which of one link's messages are lost: Gilbert's chain of a good and a bad state."""

    def __init__(self, impairment: Impairment, link: Link) -> None:
        self._rng = np.random.default_rng([impairment.seed, *link])
        self._length, loss = impairment.message_length, impairment.loss
        recovery = min(1 - loss, self._length / max(impairment.burst_length, 1))
        # The chances of a loss after a message that arrived, and after one that did not.
        self._chances = (loss * recovery / (1 - loss) if loss < 1 else 1.0), 1 - recovery
        self._index, self._is_lost = 0, bool(self._rng.random() < loss)

    def is_lost(self, sample: int) -> bool:
        """Whether the message that arrives with this sample is lost. Ask in the order of time."""
        while self._index < sample // self._length:
            self._index += 1
            self._is_lost = bool(self._rng.random() < self._chances[self._is_lost])
        return self._is_lost


class ImpairedLink:
    """One direction of a link, for its streams."""

    def __init__(self, impairment: Impairment, link: Link, n_streams: int) -> None:
        self._pattern, self._length = LossPattern(impairment, link), impairment.message_length
        self._in_transit = np.zeros((n_streams, impairment.delay), np.float32)

    def carry(self, streams: Real, clock: int) -> tuple[Real, NDArray[np.float32]]:
        """What arrives while (streams, samples) are sent from `clock` on, and which samples do.

        returns: (streams, samples), zero where lost, and (samples,), 0 where lost and else 1
        """
        n_samples = streams.shape[1]
        arrived = np.ones(n_samples, np.float32)
        for start in range(-(clock % self._length), n_samples, self._length):
            if self._pattern.is_lost(clock + start):
                arrived[max(start, 0) : start + self._length] = 0
        queue = np.concatenate([self._in_transit, streams], axis=1)
        self._in_transit = queue[:, n_samples:]
        return queue[:, :n_samples] * arrived, arrived
