"""Which of a node's inputs carry sound, and so which microphone is its reference."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.fir import Taps
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.simd import LANES, lane_sum, load, power, splat
from dansf_audio.enhancer.node.microphone_check import MicrophoneCheck

DEAD_BELOW = 1e-4  # of the power of the node's loudest microphone
SETTLE_S = 0.1


class Outage(NamedTuple):
    """A span, in samples, in which a microphone was left out for static or wind."""

    channel: int
    start: int
    stop: int


class Liveness:
    """An input changes state once it has been dead, or alive, for a moment.

    channels: the node's microphones
    live: (inputs,) those that are neither dead nor failing
    failing: (inputs,) the microphones that give static or wind
    silent: whether the last frame of the node's own microphones was digital silence
    """

    def __init__(self, n_inputs: int, channels: Sequence[int], framing: Framing) -> None:
        self.live = np.ones(n_inputs, np.bool_)
        self.reference = 0
        self.silent = True
        self._channels, self._framing = channels, framing
        self._audible = np.ones(n_inputs, np.bool_)
        self._patience = round(SETTLE_S * framing.sample_rate / framing.hop)
        # Nothing is known at first, so the first frame with sound decides.
        self._against = np.full(n_inputs, self._patience)
        self._check = MicrophoneCheck(n_inputs, len(channels)) if len(channels) > 1 else None
        self.failing = np.zeros(n_inputs, np.bool_)
        self._lost = np.zeros(n_inputs, np.bool_)
        self._n_hops = self._end = 0
        self._outages: list[Outage] = []
        self._failed_at: dict[int, int] = {}

    def outages(self) -> list[Outage]:
        ongoing = [Outage(channel, start, self._end) for channel, start in self._failed_at.items()]
        return self._outages + ongoing

    def without_failing(self, taps: Taps) -> Taps:
        """A filter of the node's inputs, with no weight on the failing microphones."""
        if not self._failed_at:
            return taps
        return taps._replace(values=taps.values * ~self.failing[taps.rows, None])

    def set(self, rows: range, *, live: bool) -> None:
        """Say that these streams are lost, or back."""
        self.live[rows] = self._audible[rows] = live
        self._lost[rows] = not live

    def observe(self, spectra: NDArray[np.complex64], end: int) -> bool:
        """Take in a frame. True if an input has just died, or the reference has changed.

        spectra: (inputs, bins); rows that are not live are set to zero
        end: the input sample just after the frame
        """
        count, self._end = len(self._channels), end
        self.silent, changed = _observe(
            spectra, count, self.failing, self._lost, self._audible, self._against, self._patience
        )
        self._n_hops += 1
        is_due = self._n_hops * self._framing.hop % (self._framing.length // 2) == 0
        if self._check and is_due and not self.silent:
            self._check.add(spectra, self._audible[:count])
            changed |= self._follow(self._check.failing)
        before, died = self.reference, False
        if changed:
            live = self._audible & ~self.failing
            died = bool((self.live & ~live).any())
            self.live[:] = live
            self.reference = int(live[:count].argmax())
        if not self.silent:
            spectra[~self.live] = 0
        return died or self.reference != before

    def _follow(self, failing: NDArray[np.bool_]) -> bool:
        """Note which microphones have failed or recovered. False if none has."""
        changed = (failing != self.failing[: len(failing)]).nonzero()[0].tolist()
        for row in changed:
            channel, self.failing[row] = self._channels[row], failing[row]
            if failing[row]:
                self._failed_at[channel] = self._end
            else:
                self._outages.append(Outage(channel, self._failed_at.pop(channel), self._end))
        return bool(changed)


@kernel
def _observe(
    spectra: np.ndarray,
    n_microphones: int,
    failing: np.ndarray,
    lost: np.ndarray,
    audible: np.ndarray,
    against: np.ndarray,
    patience: int,
) -> tuple[bool, bool]:
    """Whether the node is silent, and whether `audible` has changed."""
    loudest = any_sound = np.float32(0)
    for row in range(n_microphones):
        level = _level(spectra, row)
        any_sound = max(any_sound, level)
        if not failing[row]:
            loudest = max(loudest, level)
    if any_sound == 0:
        return True, False
    changed = False
    for row in range(len(audible)):
        # Another device's level says nothing about this one's, so streams only die by silence.
        floor = DEAD_BELOW * loudest if row < n_microphones else 0.0
        against[row] = against[row] + 1 if (_level(spectra, row) > floor) != audible[row] else 0
        # The first sound through a neighbour's gate must be heard.
        opens = row >= n_microphones and not audible[row] and not lost[row]
        if against[row] > (0 if opens else patience):
            audible[row], against[row], changed = not audible[row], 0, True
    return False, changed


@kernel
def _level(spectra: np.ndarray, row: int) -> np.float32:
    """The power of a row, without the two lowest bins and the last few."""
    total = splat(0.0)
    for f in range(2, spectra.shape[1] - LANES, LANES):
        total += power(load(spectra, (row, f)))
    return lane_sum(total)
