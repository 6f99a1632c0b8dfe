"""The estimate of the feedback path, as a filter that adds no delay."""

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.fir import TAP_STEP, FadingFilter, Taps
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.dsp.history import History
from dansf_audio.dsp.simd import LANES, aligned_zeros, load, store
from dansf_audio.enhancer.feedback import N_PARTITIONS

_N_SEGMENTS = 8  # of a partition; those with larger taps take larger steps
_PROPORTIONATE_SHARE = 0.5


class PathFilter:
    """The first partition is a plain FIR filter. The others use overlap-save, a block ahead.

    spectra: (partitions, playback, microphones, bins)
    powers: (partitions, playback) the mean squared magnitude of `spectra`
    """

    def __init__(self, framing: Framing, n_microphones: int, n_playback: int) -> None:
        self._framing, self._block = framing, framing.length // 2
        shape = N_PARTITIONS, n_playback, n_microphones
        self.spectra = aligned_zeros((*shape, framing.n_bins), np.complex64)
        self.powers = np.zeros(shape[:2], np.float32)
        self._taps = np.zeros((*shape, self._block), np.float32)
        self._is_empty = True
        self._rows = np.arange(n_playback)
        self._head = self._head_taps()
        self._head_filter = FadingFilter(self._head, fade=1)
        self._tail = np.zeros((n_microphones, self._block), np.float32)

    def predict(self, playback: History, start: int, n: int) -> Real:
        """The feedback, (microphones, n), for instants within the present block."""
        within = start % self._block
        tail = self._tail[:, within : within + n]
        if self._is_empty:
            return tail
        return tail + self._head_filter.apply(self._head, playback, start, n)

    def add(self, places: np.ndarray, steps: Complex) -> None:
        """Add steps to some partitions, but only their parts that lie within the partition.

        places: (count,) each is partition * playback channels + channel
        steps: (count, microphones, bins), with lag 0 at the partition's centre
        """
        self._is_empty = False
        changed = _add_steps(self._taps, self.powers, places, self._framing.frames(steps))
        self.spectra.reshape(-1, *steps.shape[1:])[places] = self._framing.spectra(changed)
        if places.min() < len(self._rows):
            self._head = self._head_taps()

    def scale(self, factor: float) -> None:
        self._taps *= factor
        self.spectra *= factor
        self.powers *= factor**2
        self._head = self._head_taps()

    def advance(self, played: Complex, n_blocks: int) -> None:
        """Prepare the next block. played: a ring of the spectra of two blocks, not windowed"""
        if self._is_empty:
            return
        tail = _sum_partitions(self.spectra, self.powers, played, n_blocks)
        self._tail = self._framing.frames(tail)[:, self._block :]

    def _head_taps(self) -> Taps:
        _, n_playback, n_microphones, block = self._taps.shape
        values = np.zeros((n_microphones, n_playback, block + -block % TAP_STEP), np.float32)
        values[..., -block:] = self._taps[0, ..., ::-1].swapaxes(0, 1)
        return Taps(self._rows, values, lookahead=0)


@audio_kernel
def _add_steps(taps: np.ndarray, powers: np.ndarray, places: np.ndarray, steps: np.ndarray) -> Real:
    """Returns the changed partitions' taps, padded with zeros to two blocks."""
    _, n_playback, n_microphones, block = taps.shape
    changed = np.zeros(steps.shape, np.float32)
    sizes, centre = np.empty(_N_SEGMENTS), block // 2
    edges = np.arange(_N_SEGMENTS + 1) * block // _N_SEGMENTS
    for index in range(len(places)):
        partition, channel = divmod(places[index], n_playback)
        own, total = taps[partition, channel], 0.0
        for segment in range(_N_SEGMENTS):
            energy = 1e-30
            for microphone in range(n_microphones):
                for k in range(edges[segment], edges[segment + 1]):
                    energy += own[microphone, k] ** 2
            sizes[segment] = np.sqrt(energy)
        mean_size = sizes.mean()
        for segment in range(_N_SEGMENTS):
            weight = 1 + _PROPORTIONATE_SHARE * (sizes[segment] / mean_size - 1)
            for microphone in range(n_microphones):
                for k in range(edges[segment], edges[segment + 1]):
                    own[microphone, k] += weight * steps[index, microphone, k - centre]
                    changed[index, microphone, k] = own[microphone, k]
                    total += own[microphone, k] ** 2
        powers[partition, channel] = total / n_microphones
    return changed


@audio_kernel
def _sum_partitions(
    spectra: np.ndarray, powers: np.ndarray, played: np.ndarray, n_blocks: int
) -> Complex:
    n_partitions, n_playback, n_microphones, n_bins = spectra.shape
    out = np.zeros((n_microphones, n_bins), np.complex64)
    for partition in range(1, n_partitions):
        slot = (n_blocks + 1 - partition) % n_partitions
        for channel in range(n_playback):
            if powers[partition, channel] == 0:
                continue
            for k in range(0, n_bins, LANES):
                source = load(played, (slot, channel, k))
                for microphone in range(n_microphones):
                    heard = source * load(spectra, (partition, channel, microphone, k))
                    store(out, (microphone, k), load(out, (microphone, k)) + heard)
    return out
