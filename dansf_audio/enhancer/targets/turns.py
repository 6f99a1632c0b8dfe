"""Who spoke when: the spans of time in which a node's own talker is heard."""

from typing import NamedTuple

from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import TINY, Complex, Real

SPEAKING_SHARE = 0.5  # of the reference microphone's power
# After digital silence a mask may take the noise for speech. A frame counts only from this share
# of the power that the talker has had over their last seconds of speech.
_FAINTEST, _USUAL_S = 1e-3, 2.0
_LEAST_IN_A_ROW = 4  # frames, so that a stray one neither starts a turn nor prolongs it
_LONGEST_PAUSE_S = 0.5  # within one turn
_LEAST_SPEECH_S = 0.15  # in one turn


class Turn(NamedTuple):
    """A span in which the talker of a node, counted from 0, speaks."""

    node: int
    start_s: float
    end_s: float


def joined(turns: list[Turn]) -> list[Turn]:
    """The turns in order of time, with each node's short pauses closed."""
    out: list[Turn] = []
    for turn in sorted(turns):
        if out and out[-1].node == turn.node and turn.start_s - out[-1].end_s < _LONGEST_PAUSE_S:
            out[-1] = out[-1]._replace(end_s=max(out[-1].end_s, turn.end_s))
        else:
            out.append(turn)
    return sorted(out, key=lambda turn: turn.start_s)


class TurnDetector:
    """Finds one node's turns from the presence of its talker."""

    def __init__(self, node: int, framing: Framing, share: float = SPEAKING_SHARE) -> None:
        self._node, self._framing, self._share = node, framing, share
        self._step_s = framing.length / 2 / framing.sample_rate
        self._finished: list[Turn] = []
        self._n_in_a_row = self._last_end = 0
        self._start_s = self._end_s = self._speech_s = self._usual_power = 0.0

    def add(self, end: int, reference: Complex, presence: Real) -> None:
        """Take the frame that ends at sample `end`. reference: (bins,); presence: (bands,)"""
        power = reference.real**2 + reference.imag**2
        speaking = presence @ self._framing.bands @ power > self._share * power.sum() + TINY
        if speaking:
            self._usual_power += self._step_s / _USUAL_S * (power.sum() - self._usual_power)
            speaking = power.sum() > _FAINTEST * self._usual_power
        if end - self._last_end > _LEAST_IN_A_ROW * self._framing.length // 2:
            self._n_in_a_row = 0  # frames of digital silence, or of lost sound, are not added
        self._last_end = end
        self._n_in_a_row = self._n_in_a_row + 1 if speaking else 0
        if self._n_in_a_row < _LEAST_IN_A_ROW:
            return
        end_s = end / self._framing.sample_rate - self._step_s / 2
        start_s = max(end_s - self._n_in_a_row * self._step_s, self._end_s)
        if start_s - self._end_s > _LONGEST_PAUSE_S or not self._speech_s:
            self._finished += self._current()
            self._start_s, self._speech_s = start_s, 0.0
        self._end_s, self._speech_s = end_s, self._speech_s + end_s - start_s

    def turns(self) -> list[Turn]:
        return self._finished + self._current()

    def _current(self) -> list[Turn]:
        """The turn that is going on, if it is long enough to count."""
        turn = Turn(self._node, self._start_s, self._end_s)
        return [turn] if self._speech_s >= _LEAST_SPEECH_S else []
