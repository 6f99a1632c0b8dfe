"""What tells a warning sound from speech, noise and machines. Training uses this code too.

A warning is made of spectral peaks that stand out. They keep their pitch more exactly than a
voice does, or sweep evenly, and unlike a machine's they come and go. So each band is described by
its strongest bin, and every feature is a ratio, which no gain changes.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import hann

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import Framing, band_centres
from dansf_audio.dsp.hermitian import Complex, Real

N_FEATURES = 16
# A band is two of the output gain's. These are their first bins, and then the last one's end.
BAND_EDGES = np.append(np.ceil(band_centres()[::2] / band_centres()[0] - 0.5), 251).astype(np.intp)
N_WARNING_BANDS = len(BAND_EDGES) - 1

# The steps of the running means, per frame of 16 ms: time constants of 50 ms, 150 ms, 0.4 s, 2 s.
_QUICK, _MEDIUM, _LONG, _SLOW = 0.27, 0.1, 0.04, 0.008
_FLOOR_RISE = 1.012  # per frame: 3 dB a second
_PEAK_FALL = 0.02  # per frame, in the logarithm of power: 5 dB a second
_RANGE = 1e-7  # powers stop this far below the strongest bin
_SILENT = 1e-22
_NEIGHBOURS, _LARGEST_MOVE = 6, 4  # bins
_LOG_UNIT = 0.3
_LIMIT = 4.0
# In the features' units: 5 dB over the floor, and a coherence of 0.96 between phase advances.
_AT_FLOOR, _CONSTANT_PITCH, _ONE_SECOND_OLD = -0.65, 1.3, 0.29
# The rows of the state, and those of the logarithms.
_MEAN, _SLOW_MEAN, _FLOOR, _LAST, _PEAK, _FLUTTER, _MOVE, _QUICK_SIZE, _LONG_SIZE = range(9)
_NOW = 2


class WarningFeatures:
    """Takes frames that overlap by half, under `window`."""

    def __init__(self, framing: Framing) -> None:
        self.window = hann(framing.length, sym=False).astype(np.float32)
        self._edges = np.minimum(BAND_EDGES, framing.length // 2 - 1)
        n_bins = self._edges[-1] + 1
        self._state = np.zeros((9, n_bins))
        self._phases = np.zeros((3, n_bins), np.complex128)
        self._n_frames = 0

    def step(self, spectrum: Complex) -> Real | None:
        """(bins,) to (bands, features), or None for digital silence."""
        out = np.zeros((N_WARNING_BANDS, N_FEATURES), np.float32)
        if not _describe(spectrum, self._edges, self._n_frames, self._state, self._phases, out):
            return None
        self._n_frames += 1
        return out


def find_steady_tones(features: Real) -> NDArray[np.bool_]:
    """(bands,) where a tone of constant pitch is no louder than its own floor, as a machine's is.

    Any tone is like that as a stream starts, so there is none in the first second.
    """
    over_floor, steadiness, youth = features[:, 5], features[:, 12], features[0, 15]
    return (over_floor < _AT_FLOOR) & (steadiness > _CONSTANT_PITCH) & (youth < _ONE_SECOND_OLD)


@kernel
def _describe(
    spectrum: Complex,
    edges: np.ndarray,
    n_frames: int,
    state: np.ndarray,
    phases: np.ndarray,
    out: Real,
) -> bool:
    n_bins = state.shape[1]
    power, logs = np.empty(n_bins), np.empty((3, n_bins))
    strongest = total = slow_total = 0.0
    for f in range(n_bins):
        power[f] = np.float64(spectrum[f].real) ** 2 + np.float64(spectrum[f].imag) ** 2
        strongest = max(strongest, power[f])
    if not strongest > _SILENT:
        return False
    first = 1 / (n_frames + 1)
    for f in range(n_bins):
        power[f] += _RANGE * strongest
        state[_MEAN, f] += max(_MEDIUM, first) * (power[f] - state[_MEAN, f])
        state[_SLOW_MEAN, f] += max(_SLOW, first) * (power[f] - state[_SLOW_MEAN, f])
        risen = _FLOOR_RISE * state[_FLOOR, f] if first < _QUICK else np.inf
        state[_FLOOR, f] = min(max(risen, _RANGE * strongest), state[_MEAN, f])
        logs[_NOW, f] = math.log(power[f])
        logs[_MEAN, f] = math.log(state[_MEAN, f])
        logs[_SLOW_MEAN, f] = math.log(state[_SLOW_MEAN, f])
        if n_frames == 0:
            state[_LAST, f] = state[_PEAK, f] = logs[_NOW, f]
        state[_FLUTTER, f] += _LONG * (abs(logs[_NOW, f] - state[_LAST, f]) - state[_FLUTTER, f])
        # The phase advance from frame to frame is constant where the frequency is.
        advance = spectrum[f] * phases[0, f].conjugate()
        size = math.sqrt(advance.real**2 + advance.imag**2)
        phases[0, f] = spectrum[f]
        phases[1, f] += _QUICK * (advance - phases[1, f])
        phases[2, f] += _LONG * (advance - phases[2, f])
        state[_QUICK_SIZE, f] += _QUICK * (size - state[_QUICK_SIZE, f])
        state[_LONG_SIZE, f] += _LONG * (size - state[_LONG_SIZE, f])
        total, slow_total = total + power[f], slow_total + state[_SLOW_MEAN, f]

    log_total, log_slow_total = math.log(total), math.log(slow_total)
    moves = np.zeros(n_bins)
    for band in range(len(out)):
        if edges[band] == edges[band + 1]:  # above half the sample rate
            continue
        f = edges[band]
        for other in range(edges[band], edges[band + 1]):
            f = other if power[other] > power[f] else f
        before = f
        for other in range(max(f - _LARGEST_MOVE, 1), min(f + _LARGEST_MOVE + 1, n_bins - 1)):
            before = other if state[_LAST, other] > state[_LAST, before] else before
        moves[f] = _summit(logs[_NOW], f) - _summit(state[_LAST], before)
        now, row = logs[_NOW, f], out[band]
        row[0] = _LOG_UNIT * (now - log_total) + 2
        row[1] = _LOG_UNIT * (now - log_slow_total) + 2
        row[2] = _LOG_UNIT * _prominence(logs[_NOW], f)
        row[3] = 2 * _LOG_UNIT * _prominence(logs[_MEAN], f)
        row[4] = 2 * _LOG_UNIT * _prominence(logs[_SLOW_MEAN], f)
        row[5] = _LOG_UNIT * (now - math.log(state[_FLOOR, f])) - 1
        row[6] = _LOG_UNIT * (now - logs[_SLOW_MEAN, f])
        row[7] = _LOG_UNIT * (logs[_MEAN, f] - logs[_SLOW_MEAN, f])
        row[8] = _LOG_UNIT * (now - state[_PEAK, f]) + 1
        row[9] = math.tanh(now - state[_LAST, before])
        row[10] = state[_FLUTTER, f] - 1
        row[11] = _steadiness(phases[1, f], state[_QUICK_SIZE, f])
        row[12] = _steadiness(phases[2, f], state[_LONG_SIZE, f])
        row[13] = math.tanh(2 * moves[f])
        row[14] = _LOG_UNIT * math.log(abs(moves[f] - state[_MOVE, before]) + 0.01)
        row[15] = 1 / (1 + n_frames * _LONG)
        for i in range(N_FEATURES):
            row[i] = min(max(row[i], -_LIMIT), _LIMIT)
    for f in range(n_bins):
        state[_LAST, f], state[_MOVE, f] = logs[_NOW, f], moves[f]
        state[_PEAK, f] = max(state[_PEAK, f] - _PEAK_FALL, logs[_NOW, f])
    return True


@kernel
def _prominence(logs: np.ndarray, f: int) -> float:
    """By how much a bin exceeds the mean of its neighbours."""
    first, stop = max(f - _NEIGHBOURS, 0), min(f + _NEIGHBOURS + 1, len(logs))
    total = 0.0
    for other in range(first, stop):
        total += logs[other]
    return logs[f] - total / (stop - first)


@kernel
def _summit(logs: np.ndarray, f: int) -> float:
    """The place of a peak between the bins, by a parabola through three of them."""
    curvature = max(2 * logs[f] - logs[f - 1] - logs[f + 1], 1e-3)
    return f + min(max((logs[f + 1] - logs[f - 1]) / (2 * curvature), -0.5), 0.5)


@kernel
def _steadiness(mean_advance: complex, mean_size: float) -> float:
    """About 0 for noise, and 3 for a tone of constant frequency."""
    return -0.5 * math.log(1.002 - abs(mean_advance) / (mean_size + _SILENT)) - 0.3
