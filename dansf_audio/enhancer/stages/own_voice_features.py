"""What tells the wearer's voice from other sound. Training uses this code too.

The mouth is so near that its sound reaches both ears alike, with hardly any reverberation, and it
is fixed to the head. So one ear's signal cancels the other's further than any other talker's does.
Every feature is a ratio, which no common gain changes, and is the same with the ears exchanged.
"""

import math

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import Framing
from dansf_audio.dsp.hermitian import Complex, Real

N_FEATURES = 14
# The bands' first bins, and the last one's end: 110 Hz to 3.7 kHz, which every sample rate has.
BAND_EDGES = np.array([4, 10, 16, 22, 29, 37, 46, 56, 68, 82, 99, 120], np.intp)
N_VOICE_BANDS = len(BAND_EDGES) - 1

# The steps of the running means, per frame of 16 ms: time constants of 50 ms, 100 ms and 8 s.
_QUICK, _MEDIUM, _SLOW = 0.27, 0.15, 0.002
_FLOOR_RISE = 1.012  # per frame: 3 dB a second
_PEAK_FALL = 0.998  # per frame: 0.5 dB a second
_RANGE = 1e-7  # powers stop this far below the frame's
_SILENT = 1e-22
_DEEPEST = 1e-3  # no cancellation counts as deeper
_LOG_UNIT = 0.4
_LIMIT = 4.0
# The entries of the ears' covariance: their powers, and the two parts of their cross-power.
_LEFT, _RIGHT, _REAL, _IMAGINARY = range(4)
_FLOOR, _PEAK, _LAST = range(3)


class OwnVoiceFeatures:
    """Takes frames that overlap by half, under `window`, which sees the newest sound best."""

    def __init__(self, framing: Framing) -> None:
        self.window = Framing(framing.sample_rate, low_delay=True).window
        self._bins = np.zeros((BAND_EDGES[-1], 4))
        self._bands = np.zeros((2, N_VOICE_BANDS, 4))
        self._levels = np.zeros((N_VOICE_BANDS + 1, 3))
        self._n_frames = 0

    def step(self, left: Complex, right: Complex) -> Real | None:
        """From two spectra to (bands, features), or None if an ear has digital silence."""
        out = np.empty((N_VOICE_BANDS, N_FEATURES), np.float32)
        state = self._bins, self._bands, self._levels
        if not _describe(left, right, BAND_EDGES, self._n_frames, *state, out):
            return None
        self._n_frames += 1
        return out


@kernel
def _describe(
    left: Complex,
    right: Complex,
    edges: np.ndarray,
    n_frames: int,
    bins: np.ndarray,
    bands: np.ndarray,
    levels: np.ndarray,
    out: Real,
) -> bool:
    now, by_bin, entries = np.zeros((len(out), 4)), np.zeros((len(out), 2)), np.empty(4)
    left_total = right_total = 0.0
    for band in range(len(out)):
        for f in range(edges[band], edges[band + 1]):
            a, b = np.complex128(left[f]), np.complex128(right[f])
            cross = a * b.conjugate()
            entries[_LEFT], entries[_RIGHT] = a.real**2 + a.imag**2, b.real**2 + b.imag**2
            entries[_REAL], entries[_IMAGINARY] = cross.real, cross.imag
            for i in range(4):
                now[band, i] += entries[i]
                bins[f, i] += _MEDIUM * (entries[i] - bins[f, i])
            by_bin[band, 0] += math.sqrt(bins[f, _REAL] ** 2 + bins[f, _IMAGINARY] ** 2)
            by_bin[band, 1] += math.sqrt(bins[f, _LEFT] * bins[f, _RIGHT])
        left_total, right_total = left_total + now[band, _LEFT], right_total + now[band, _RIGHT]
    if not min(left_total, right_total) > _SILENT:
        return False

    total = left_total + right_total
    levels[-1, _PEAK] = max(_PEAK_FALL * levels[-1, _PEAK], total)
    for band in range(len(out)):
        frame, quick, usual = now[band], bands[0, band], bands[1, band]
        frame[_LEFT] += _RANGE * left_total
        frame[_RIGHT] += _RANGE * right_total
        power, level, row = frame[_LEFT] + frame[_RIGHT], levels[band], out[band]
        incoherence = _incoherence(frame)
        # Loud and dry sound counts most in the usual covariance, which so becomes the wearer's.
        weight = 1 / (incoherence + 0.02)
        for i in range(4):
            quick[i] += _QUICK * (frame[i] - quick[i])
            usual[i] += _SLOW * (weight * frame[i] - usual[i])
        smooth = (quick[_LEFT] + quick[_RIGHT]) / (1 - (1 - _QUICK) ** min(n_frames + 1, 100))
        risen = _FLOOR_RISE * level[_FLOOR] if n_frames > 3 else np.inf
        level[_FLOOR] = min(max(risen, _RANGE * total), smooth)
        level[_PEAK] = max(_PEAK_FALL * level[_PEAK], power)

        row[0] = _depth(incoherence)
        row[1] = _depth(_incoherence(quick))
        row[2] = _depth(_incoherence(usual))
        row[3] = _depth(1 - by_bin[band, 0] / (by_bin[band, 1] + _SILENT))
        row[4] = _depth(1 - 2 * frame[_REAL] / power)
        row[5] = _depth(_mismatch(frame, usual))
        row[6] = _depth(_mismatch(quick, usual))
        row[7] = abs(math.log(quick[_LEFT] / quick[_RIGHT]))
        row[8] = _LOG_UNIT * math.log(power / level[_FLOOR]) - 1
        row[9] = _LOG_UNIT * math.log(power / level[_PEAK]) + 1.5
        row[10] = _LOG_UNIT * math.log(total / levels[-1, _PEAK]) + 1.5
        row[11] = _LOG_UNIT * math.log(power / total) + 1.5
        row[12] = _LOG_UNIT * math.log(power / level[_LAST]) if n_frames else 0
        row[13] = _LOG_UNIT * math.log(power / smooth)
        level[_LAST] = power
        for i in range(N_FEATURES):
            row[i] = min(max(row[i], -_LIMIT), _LIMIT)
    return True


@kernel
def _incoherence(covariance: np.ndarray) -> float:
    """The share of the power that no gain and no phase shift between the ears would cancel."""
    cross = math.sqrt(covariance[_REAL] ** 2 + covariance[_IMAGINARY] ** 2)
    return 1 - cross / math.sqrt(covariance[_LEFT] * covariance[_RIGHT])


@kernel
def _mismatch(covariance: np.ndarray, usual: np.ndarray) -> float:
    """The share of the power that is left by the gain and phase shift which cancel `usual`."""
    ratio = math.sqrt(usual[_RIGHT] / usual[_LEFT])
    size = math.sqrt(usual[_REAL] ** 2 + usual[_IMAGINARY] ** 2) + _SILENT
    cross = (covariance[_REAL] * usual[_REAL] + covariance[_IMAGINARY] * usual[_IMAGINARY]) / size
    return 1 - 2 * cross / (covariance[_LEFT] * ratio + covariance[_RIGHT] / ratio)


@kernel
def _depth(share_left: float) -> float:
    return -_LOG_UNIT * math.log(max(share_left, 0.0) + _DEEPEST) - 1
