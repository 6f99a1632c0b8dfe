"""The inputs of the first node, as the links deliver them before any compressor has adapted."""

import numpy as np
from numpy.typing import ArrayLike

from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.streaming import checked_block
from dansf_audio.enhancer.studio import RepeatingEnhancer
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings

_MOST_COMPARED = 8
_ONLY_LINKS = {
    "target": "speech",
    "talkers": None,
    "compressor_step": 0,
    "dereverb": False,
    "mask": "neural",
    "feedback": False,
    "own_voice_db": None,
}


class Gatherer(RepeatingEnhancer):
    """Runs the links, and gives the first node's microphones and the streams that it is sent.

    No compressor adapts, so each stream is one microphone, and a talker's delays between the inputs
    hold for the whole take. With a playback the nodes do adapt, to cancel it before they send.
    settings: with `whole_take`
    columns: the input's column that each of those inputs comes from
    """

    def __init__(self, sample_rate: int, layout: Layout, settings: Settings) -> None:
        microphones = Layout(layout.nodes, layout.names, playback=layout.playback)
        super().__init__(sample_rate, microphones, settings.model_copy(update=_ONLY_LINKS))
        self.columns = self._find_columns(0, list(self._plan.rows(0))[1:])

    @property
    def compresses(self) -> bool:
        """Whether any message has fewer streams than the signals that it is made from."""
        return any(width < self._plan.n_sources(link) for link, width in self._plan.widths.items())

    def gather(self, block: ArrayLike) -> Real:
        """(samples, channels) to (samples, inputs), in step with it. `rest` gives the last ones."""
        samples, plan = checked_block(block, self.layout.n_channels), self._plan
        inputs, step = self._driver.devices[0].audio.inputs, plan.framing.length
        out = np.empty((len(samples), len(self.columns)), np.float32)
        withheld = max(plan.input_lag - self.n_played, 0)
        for first in range(0, len(samples), step):
            piece, start = samples[first : first + step], self.n_played - plan.input_lag
            self._run(piece, adapting=bool(self.layout.playback))
            out[first : first + step] = inputs.read(start, len(piece)).T
        return out[withheld:]

    def rest(self) -> Real:
        """The samples that were still on the links at the end of the take."""
        return self.gather(np.zeros((self._plan.input_lag, self.layout.n_channels)))

    def _find_columns(self, node: int, senders: list[int]) -> list[int]:
        plan, columns = self._plan, list(self.layout.nodes[node])
        for sender in senders:
            link = sender, node
            columns += self._find_columns(sender, list(plan.routes[link]))[: plan.widths[link]]
        return columns


def compared_rows(n_inputs: int) -> list[int]:
    """The inputs that talkers are told apart with. More would cost much, and add little."""
    return np.linspace(0, n_inputs - 1, min(n_inputs, _MOST_COMPARED)).round().astype(int).tolist()
