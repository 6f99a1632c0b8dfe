"""The post-filter at run time: its network on ONNX Runtime, a few seconds at a time."""

from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.postfilter import features
from dansf_audio.enhancer.postfilter.features import EARLY, N_BINS, N_TAPS, OUTPUT
from dansf_audio.enhancer.postfilter.transform import Samples, Spectra, analyse, synthesise
from dansf_audio.enhancer.postfilter.treble import FIRST_BIN, treble_gains
from dansf_audio.errors import UserError

if TYPE_CHECKING:
    from onnxruntime import InferenceSession

WEIGHTS_FILE = Path(__file__).with_name("weights.onnx")
_CHUNK_FRAMES = 500  # at most; 8 s
_MARGIN_FRAMES = 24  # heard on each side of a chunk
_MOST_BINS_WITHOUT_TREBLE = N_BINS + 1


class PostFilter:
    """Refines one node's first pass. It keeps no state, so one serves every node and take.

    dereverberates: whether late reverberation is to be removed
    selects: whether the first pass keeps one talker, by direction or by nearness
    """

    def __init__(
        self, sample_rate: int, *, dereverberates: bool, selects: bool, weights: Path = WEIGHTS_FILE
    ) -> None:
        self._framing = Framing(sample_rate, low_delay=False)
        self._conditions = features.conditions(dereverberates=dereverberates, selects=selects)
        self._session = _load(weights)

    def process(self, signals: Samples) -> Samples:
        """The wanted speech at the node's reference microphone, (samples,), with no delay.

        signals: (4, samples), aligned in time: the first pass's output, the spatial filter's
            output, and the reference without and with its late reverberation
        """
        hop, n = self._framing.hop, signals.shape[1]
        if not signals.any():
            return np.zeros(n, np.float32)
        padded = np.pad(signals, [(0, 0), (hop, hop + -n % hop)])
        level = features.running_level(padded, hop)
        n_hops = len(level) - 1
        out = np.empty(n_hops * hop, np.float32)
        edges = np.linspace(0, n_hops, -(-n_hops // _CHUNK_FRAMES) + 1).astype(int)
        previous = None
        for start, stop in pairwise(edges):
            first, last = max(start - _MARGIN_FRAMES, 0), min(stop + _MARGIN_FRAMES, n_hops)
            chunk = padded[:, first * hop : (last + 2) * hop]
            spectra = self._refine(analyse(chunk, self._framing), level[first : last + 1])
            spectra = spectra[start - first : stop - first + 1]
            if previous is not None:  # chunks share a frame, so that one fades into the next
                spectra[0] = previous
            previous = spectra[-1]
            out[start * hop : stop * hop] = synthesise(spectra, self._framing)
        return out[:n]

    def _refine(self, spectra: Spectra, level: Samples) -> Spectra:
        """(signals, frames, bins) to (frames, bins)."""
        n_bins = spectra.shape[2]
        heard = np.pad(spectra[..., :N_BINS], [(0, 0), (0, 0), (0, max(N_BINS - n_bins, 0))])
        inputs = {
            "features": features.features(heard, level)[:, None],
            "conditions": self._conditions[None],
        }
        gain, weights = self._session.run(None, inputs)
        filters = weights[:N_TAPS, :, 0] + 1j * weights[N_TAPS:, :, 0]
        kept = gain[:, 0] * (heard[OUTPUT] + (filters * features.taps(heard)).sum(axis=0))
        out = np.zeros_like(spectra[OUTPUT])
        out[:, :N_BINS] = kept[:, :n_bins]
        if n_bins > _MOST_BINS_WITHOUT_TREBLE:
            scale = 1 / level.max()
            gains = treble_gains(scale * spectra[EARLY], scale * kept)
            out[:, FIRST_BIN:] = gains * spectra[EARLY, :, FIRST_BIN:]
        return out


def _load(weights: Path) -> "InferenceSession":
    if not weights.is_file():
        raise UserError(f"the post-filter's weights {weights} are missing: reinstall dansf-audio")
    return _session(weights.read_bytes())


@lru_cache(maxsize=1)
def _session(model: bytes) -> "InferenceSession":
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
