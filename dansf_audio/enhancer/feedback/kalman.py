"""The steps of a frequency-domain Kalman filter with a diagonal covariance (Enzner and Vary, 2006).

Each bin's step is divided by the error's power there, which whitens the talker as the prediction
error method does. The spectra are windowed, so that a loud howl or vowel does not hide the other
bins. All signals share one covariance, since they share the playback.
"""

import numpy as np

from dansf_audio.dsp.compiled import audio_kernel
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.dsp.simd import (
    LANES,
    aligned_zeros,
    conj,
    lane_sum,
    load,
    maximum,
    power,
    splat,
    store,
)
from dansf_audio.enhancer.feedback import N_PARTITIONS
from dansf_audio.enhancer.feedback.detector import BAND
from dansf_audio.enhancer.feedback.path_filter import PathFilter

_NOISE_WEIGHT = 1.3
_LEARNT_SHARE = 0.9  # of what the Kalman equations promise
_DRIFT = 3e-5  # per block, of a partition's power
_FORGETTING = 0.9997
_UNHEARD_WEIGHT, _UNHEARD_DECAY = 1.6, 0.8
_IDLE_SHARE = 1e-5  # of the largest variance or power; a partition below this does not adapt
_N_APPLIED = 6  # partitions in each block


class KalmanSteps:
    """Adapts a `PathFilter`. It starts with no variance, and so changes nothing until told to.

    Steps are gathered for all partitions, and applied to those few that have gathered most.
    """

    def __init__(self, framing: Framing, path: PathFilter) -> None:
        self._path = path
        shape = N_PARTITIONS, path.powers.shape[1], framing.n_bins
        self._variance = aligned_zeros(shape, np.float32)
        # The share of the path that no playback has shown yet.
        self._unheard = np.ones(shape, np.float32)
        self._largest = np.zeros(shape[:2], np.float32)  # the variance that was last raised
        self._steps = aligned_zeros(path.spectra.shape, np.complex64)
        self._gathered = np.zeros(shape[:2], np.float32)

    def doubt(self, share: float) -> None:
        """Expect that this share of the path's power has changed."""
        self._variance += share * self._path.powers[..., None]

    def step(
        self, played: Complex, n_blocks: int, errors: Complex, noise: Real, misalignment: Real
    ) -> None:
        """errors: (microphones, bins). The others are as in `FeedbackDetector`."""
        active = _raise_variance(self._variance, self._largest, misalignment, self._path.powers)
        if not len(active):
            return
        _gather_steps(
            active,
            played,
            n_blocks,
            errors,
            noise,
            self._path.powers,
            self._variance,
            self._unheard,
            self._steps,
            self._gathered,
        )
        self._path.add(*_take_largest(active, self._steps, self._gathered))


@audio_kernel
def _raise_variance(
    variance: np.ndarray, largest: np.ndarray, misalignment: np.ndarray, powers: np.ndarray
) -> np.ndarray:
    """Returns the places that adapt, as `PathFilter.add` counts them."""
    n_partitions, n_playback, n_bands = misalignment.shape
    for partition in range(n_partitions):
        for channel in range(n_playback):
            most = max(largest[partition, channel] * _FORGETTING, powers[partition, channel])
            for band in range(n_bands):
                found = misalignment[partition, channel, band]
                if found > 1e-12:
                    most = max(most, found)
                    for k in range(band * BAND, (band + 1) * BAND, LANES):
                        at = partition, channel, k
                        store(variance, at, maximum(load(variance, at), splat(found)))
            largest[partition, channel] = most if most > 1e-12 else 0.0
    least = _IDLE_SHARE * largest.max()
    active, count = np.empty(largest.size, np.intp), 0
    for place in range(largest.size):
        if largest[place // n_playback, place % n_playback] > least:
            active[count] = place
            count += 1
    return active[:count]


@audio_kernel
def _gather_steps(
    active: np.ndarray,
    played: np.ndarray,
    n_blocks: int,
    errors: np.ndarray,
    noise: np.ndarray,
    powers: np.ndarray,
    variance: np.ndarray,
    unheard: np.ndarray,
    steps: np.ndarray,
    gathered: np.ndarray,
) -> None:
    n_partitions, n_playback, n_microphones, n_bins = steps.shape
    expected = np.empty(n_bins, np.float32)  # the error's power
    for k in range(0, n_bins, LANES):
        store(expected, (k,), _NOISE_WEIGHT * load(noise, (k,)))
    for place in active:
        partition, channel = divmod(place, n_playback)
        slot = (n_blocks - partition) % n_partitions
        for k in range(0, n_bins, LANES):
            left = load(variance, (partition, channel, k)) * power(load(played, (slot, channel, k)))
            store(expected, (k,), load(expected, (k,)) + left)

    for place in active:
        partition, channel = divmod(place, n_playback)
        slot, strength = (n_blocks - partition) % n_partitions, powers[partition, channel]
        changes = splat(0.0)
        for k in range(0, n_bins, LANES):
            at, source = (partition, channel, k), load(played, (slot, channel, k))
            before = load(variance, at)
            size = before / load(expected, (k,))
            for microphone in range(n_microphones):
                step = conj(source) * size * load(errors, (microphone, k))
                own = partition, channel, microphone, k
                store(steps, own, load(steps, own) + step)
            explained = size * power(source)
            changes += before * explained
            rest = load(unheard, at) * (1 - _UNHEARD_DECAY * explained) + 1e-9
            store(unheard, at, rest)
            after = before * (_FORGETTING - _LEARNT_SHARE * explained) + (_DRIFT * strength + 1e-15)
            store(variance, at, maximum(after, rest * (_UNHEARD_WEIGHT * strength)))
        gathered[partition, channel] += lane_sum(changes)


@audio_kernel
def _take_largest(
    active: np.ndarray, steps: np.ndarray, gathered: np.ndarray
) -> tuple[np.ndarray, Complex]:
    """Remove the steps of the places that have gathered most, and return both."""
    _, n_playback, n_microphones, n_bins = steps.shape
    places = np.empty(min(len(active), _N_APPLIED), np.intp)
    taken = np.empty((len(places), n_microphones, n_bins), np.complex64)
    totals = gathered.reshape(-1)
    for index in range(len(places)):
        best = active[0]
        for place in active:
            if totals[place] > totals[best]:
                best = place
        places[index], totals[best] = best, -1.0
        partition, channel = divmod(best, n_playback)
        for microphone in range(n_microphones):
            for k in range(0, n_bins, LANES):
                store(
                    taken, (index, microphone, k), load(steps, (partition, channel, microphone, k))
                )
                store(steps, (partition, channel, microphone, k), splat(0j))
    for place in places:
        totals[place] = 0.0
    return places, taken
