"""A gain against the echo that the filter leaves.

In each band, that echo's power is modelled as a weighted sum of possible causes. The weights start
from the worst case, and are learnt while the near talker is silent. Sound far above the model is
the near talker: the gain is then a mild Wiener gain, and otherwise it closes.
"""

import numpy as np

from dansf_audio.dsp.compiled import kernel
from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.hermitian import Complex, Real
from dansf_audio.dsp.simd import LANES, conj, load, power, real, splat, store

_FLOOR = 1e-20  # of a power
# The rows of a frame's powers. The product is that of the error and the predicted echo.
_HEARD, _MISFIT, _ERROR, _ECHO, _PRODUCT, _PLAYED = range(6)
# The causes: the filter's own estimate of its misfit, the predicted echo, the echo that the
# playback's level lets expect, late reverberation, and distortion, which spreads over all bands.
_BY_MISFIT, _BY_ECHO, _BY_PLAYBACK, _BY_REVERBERATION, _BY_DISTORTION = range(5)
_FIRST_WEIGHTS = np.array([1.3, 0.4, 8.0, 0.01, 0.07])
_LEAST_WEIGHTS = np.array([0.025, 5e-5, 5e-5, 5e-5, 2e-6])
_MOST_WEIGHT = 8.0

# Rates and decays are per 16 ms.
_PLAYBACK_DECAY, _REVERBERATION_DECAY, _ALARM_DECAY = 0.37, 0.85, 0.6
_COUPLING_RATE, _SMOOTHING_RATE, _NOISE_RISE = 0.002, 0.2, 0.02
_LEARNING_RATE, _MOST_RISE, _RISE_IN_DOUBLE_TALK = 0.18, 4.6, 0.006
# An error that is this well correlated with the predicted echo shows that the path has changed.
_ALARMING_CORRELATION, _ALARM_GAIN, _MOST_ALARM = 0.25, 3.0, 2.6
# The near talker: a band counts from this many times the model, plus this share of the echo.
_NEAR_MARGIN, _NEAR_ECHO_SHARE, _MOST_LOG_EXCESS = 4.6, 0.13, 4.0
_EVIDENCE_RATE, _EVIDENCE_LOSS, _CERTAIN_EVIDENCE, _MOST_EVIDENCE = 3.0, 0.1, 1.0, 3.5
_CLOSED_OVERESTIMATE = 120.0
_SPEECH_MEMORY, _LEAST_SPEECH_SHARE = 0.63, 0.6
_N_NARROW_BANDS = 48  # each is one bin wide
# The rows of what is remembered of each band. The two means' ratio is the coupling from the
# playback to the microphone, and the last row is the power that the last gain let through.
_ENVELOPE, _HEARD_MEAN, _PLAYED_MEAN, _SMOOTH_ERROR, _NOISE, _SPEECH = range(6)


class ResidualSuppressor:
    """Gives one gain for each hop of a `Framing`."""

    def __init__(self, framing: Framing) -> None:
        self._pace = framing.hop / (framing.length / 2)
        # Bands above half the sample rate have no bins.
        self._pooling = np.ascontiguousarray(framing.pooling.T[framing.pooling.any(axis=0)])
        self._spans = np.array([np.flatnonzero(row)[[0, -1]] for row in self._pooling])
        n_bands = len(self._pooling)
        self._causes = np.zeros((len(_FIRST_WEIGHTS), n_bands))
        self._weights = np.outer(_FIRST_WEIGHTS, np.ones(n_bands))
        self._memory = np.zeros((_SPEECH + 1, n_bands))
        self._evidence = 0.0  # for the near talker
        self._alarm = 0.0  # the share of the whole echo that is left, after a change of its path

    def step(self, spectra: Complex, misfit: Real) -> Real:
        """The gain, (N_BANDS,), for one frame.

        spectra: (2 + channels, bins) the microphone, the filter's error, and the delayed playback
        misfit: (bins,) the power of the echo that the filter expects to have left
        """
        powers = _band_powers(spectra, misfit, self._pooling, self._spans)
        gains, self._evidence, self._alarm = _step(
            powers,
            self._causes,
            self._weights,
            self._memory,
            self._evidence,
            self._alarm,
            self._pace,
        )
        return gains


@kernel
def _band_powers(
    spectra: np.ndarray, misfit: np.ndarray, pooling: np.ndarray, spans: np.ndarray
) -> np.ndarray:
    n_bins = (spans[-1, 1] // LANES + 1) * LANES
    bins = np.empty((_PLAYED + 1, n_bins), np.float32)
    for f in range(0, n_bins, LANES):
        heard, error, played = load(spectra, (0, f)), load(spectra, (1, f)), splat(0.0)
        for row in range(2, len(spectra)):
            played += power(load(spectra, (row, f)))
        store(bins, (_HEARD, f), power(heard))
        store(bins, (_MISFIT, f), load(misfit, (f,)))
        store(bins, (_ERROR, f), power(error))
        store(bins, (_ECHO, f), power(heard - error))
        store(bins, (_PRODUCT, f), real(conj(heard - error) * error))
        store(bins, (_PLAYED, f), played)
    out = np.empty((_PLAYED + 1, len(spans)))
    for band in range(len(spans)):
        for row in range(_PLAYED + 1):
            total = np.float32(0)
            for f in range(np.uintp(spans[band, 0]), np.uintp(spans[band, 1] + 1)):
                total += pooling[band, f] * bins[row, f]
            out[row, band] = total + _FLOOR
    return out


@kernel
def _step(
    powers: np.ndarray,
    causes: np.ndarray,
    weights: np.ndarray,
    memory: np.ndarray,
    evidence: float,
    alarm: float,
    pace: float,
) -> tuple[np.ndarray, float, float]:
    """The gains, and the new evidence and alarm. pace: the hop, in units of 16 ms"""
    gains, n_bands = np.ones(N_BANDS, np.float32), powers.shape[1]
    if powers[_HEARD].max() <= _FLOOR:  # digital silence teaches nothing
        return gains, evidence, alarm
    error = powers[_ERROR]
    _follow_causes(powers, causes, memory, min(evidence / _CERTAIN_EVIDENCE, 1.0), pace)
    alarm = max(_alarm(powers), alarm * _ALARM_DECAY**pace)
    modelled, residual = np.zeros(n_bands), np.empty(n_bands)
    for band in range(n_bands):
        for cause in range(len(causes)):
            modelled[band] += weights[cause, band] * causes[cause, band]
        whole_echo = max(causes[_BY_ECHO, band], causes[_BY_PLAYBACK, band])
        residual[band] = modelled[band] + alarm * whole_echo

    change = _EVIDENCE_RATE * _excess(powers, residual, memory[_NOISE]) - _EVIDENCE_LOSS
    evidence = min(max(evidence + pace * change, 0.0), _MOST_EVIDENCE)
    near = min(evidence / _CERTAIN_EVIDENCE, 1.0)
    overestimate, kept = _CLOSED_OVERESTIMATE ** (1 - near), _SPEECH_MEMORY**pace
    for band in range(n_bands):
        now = max(error[band] - residual[band], _LEAST_SPEECH_SHARE * error[band])
        speech = kept * memory[_SPEECH, band] + (1 - kept) * now  # decision-directed
        gain = speech / (speech + overestimate * residual[band])
        memory[_SPEECH, band] = gain * gain * error[band]
        gains[band] = gain * (near + (1 - near) * gain)
    gains[n_bands:] = gains[n_bands - 1]
    _learn_weights(error, modelled, memory[_NOISE], causes, weights, near, pace)
    return gains, evidence, alarm


@kernel
def _follow_causes(
    powers: np.ndarray, causes: np.ndarray, memory: np.ndarray, near: float, pace: float
) -> None:
    """Bring the causes up to date, and the noise, which is the smoothed error's minimum."""
    envelope, smooth, noise = memory[_ENVELOPE], memory[_SMOOTH_ERROR], memory[_NOISE]
    heard_mean, played_mean = memory[_HEARD_MEAN], memory[_PLAYED_MEAN]
    rate = _COUPLING_RATE * pace * (1.05 - near)
    decay, late_decay = _PLAYBACK_DECAY**pace, _REVERBERATION_DECAY**pace
    for band in range(len(envelope)):
        played = powers[_PLAYED, band]
        envelope[band] = max(played, decay * envelope[band] + (1 - decay) * played)
        heard_mean[band] += rate * (powers[_HEARD, band] - heard_mean[band])
        played_mean[band] += rate * (envelope[band] - played_mean[band])
    least_played, mean_echo = 0.003 * played_mean.mean(), powers[_ECHO].mean()
    for band in range(len(envelope)):
        error, echo = powers[_ERROR, band], powers[_ECHO, band]
        coupling = heard_mean[band] / (played_mean[band] + least_played)
        late = late_decay * causes[_BY_REVERBERATION, band] + (1 - late_decay) * echo
        causes[_BY_MISFIT, band], causes[_BY_ECHO, band] = powers[_MISFIT, band], echo
        causes[_BY_PLAYBACK, band] = coupling * envelope[band]
        causes[_BY_REVERBERATION, band], causes[_BY_DISTORTION, band] = late, mean_echo
        if smooth[band] == 0:
            smooth[band], noise[band] = error, 0.01 * error
        smooth[band] += _SMOOTHING_RATE * pace * (error - smooth[band])
        noise[band] = min(smooth[band], noise[band] * (1 + _NOISE_RISE * pace))


@kernel
def _alarm(powers: np.ndarray) -> float:
    """The share of the echo that is left, if the error resembles the prediction, and else 0."""
    error = echo = product = 0.0
    for band in range(powers.shape[1]):
        width = 1 + max(band - _N_NARROW_BANDS, 0) / 8
        weight = width / (powers[_ERROR, band] + powers[_ECHO, band])
        error += weight * powers[_ERROR, band]
        echo += weight * powers[_ECHO, band]
        product += weight * powers[_PRODUCT, band]
    if abs(product) < _ALARMING_CORRELATION * np.sqrt(error * echo):
        return 0.0
    return min(_ALARM_GAIN * abs(product) / echo, _MOST_ALARM)


@kernel
def _excess(powers: np.ndarray, residual: np.ndarray, noise: np.ndarray) -> float:
    """The mean logarithm of how far the error is above all that echo and noise could explain."""
    total, last = 0.0, len(residual) - 1
    for band in range(len(residual)):
        around = residual[max(band - 1, 0)] + residual[min(band + 1, last)]
        explained = _NEAR_MARGIN * (max(residual[band], around) + noise[band])
        ratio = powers[_ERROR, band] / (explained + _NEAR_ECHO_SHARE * powers[_ECHO, band])
        if ratio > 1:
            total += min(np.log(ratio), _MOST_LOG_EXCESS)
    return total / len(residual)


@kernel
def _learn_weights(
    error: np.ndarray,
    modelled: np.ndarray,
    noise: np.ndarray,
    causes: np.ndarray,
    weights: np.ndarray,
    near: float,
    pace: float,
) -> None:
    """A gradient step on the weights' logarithms, for the Itakura-Saito divergence."""
    for band in range(len(error)):
        total = modelled[band] + noise[band]
        slope = min(error[band] / total - 1, _MOST_RISE)
        if slope > 0:
            slope *= 1 - near + near * _RISE_IN_DOUBLE_TALK
        step = _LEARNING_RATE * pace * slope / total
        for cause in range(len(weights)):
            weight = weights[cause, band] * (1 + step * weights[cause, band] * causes[cause, band])
            weights[cause, band] = min(max(weight, _LEAST_WEIGHTS[cause]), _MOST_WEIGHT)
