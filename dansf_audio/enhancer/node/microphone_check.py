"""Finds a microphone that gives static or wind in place of the sound that its node's others hear.

Noise has no structure: once its spectrum and its course in time are divided out, what is left is
Gaussian, even for gusts and crackle. Speech leaves its harmonics. Having no structure is no fault
by itself, and nor is being quiet, loud or unrelated, so each verdict needs several signs.
"""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.hermitian import Complex, Real

Flags = NDArray[np.bool_]

N_FRAMES, FRAMES_PER_CHECK = 48, 16  # half-overlapping, so 0.77 s and 0.26 s
_FIRST_BIN, _N_LOW_BINS, _N_GROUPS, _GROUP_BINS = 2, 10, 4, 24  # 60 to 370 Hz, then to 3.4 kHz
_N_BINS = _N_LOW_BINS + _N_GROUPS * _GROUP_BINS
_CHECKS_TO_FAIL, _CHECKS_TO_RETURN = 2, 3
# Coherence above chance.
_UNRELATED, _RELATED, _STRONG = 0.02, 0.1, 0.25
# Structure above that of Gaussian noise, in nepers.
_NOISE_LIKE, _SPEECH_LIKE = 0.06, 0.15
_STATIC_DB, _WIND_DB, _WIND_SLOPE_DB = 6.0, 14.0, 5.0  # above the usual level difference
_USUAL_RATE = 0.1
_SILENT = 1e-20


class MicrophoneCheck:
    """failing: (microphones,) those to leave out, as long as another gives any signal"""

    def __init__(self, n_inputs: int, n_microphones: int) -> None:
        self.failing = np.zeros(n_microphones, np.bool_)
        self._frames = np.zeros((N_FRAMES, n_inputs, _N_BINS), np.complex64)
        self._n_frames = 0
        self._against = np.zeros(n_microphones, np.intp)
        self._others = ~np.eye(n_microphones, n_inputs, dtype=np.bool_)
        self._n_related = np.zeros((n_microphones, n_microphones))
        self._usual_db = np.zeros((n_microphones, n_microphones))

    def add(self, spectra: Complex, audible: Flags) -> None:
        """Take the next frame, (inputs, bins). audible: (microphones,) those that are not dead"""
        self._frames[self._n_frames % N_FRAMES] = spectra[:, _FIRST_BIN : _FIRST_BIN + _N_BINS]
        self._n_frames += 1
        if self._n_frames >= N_FRAMES and self._n_frames % FRAMES_PER_CHECK == 0:
            faulty, sound = self._judge(audible)
            # Without evidence either way, a failing microphone stays out.
            self._against = np.where(
                self.failing, (self._against + sound) * ~faulty, (self._against + 1) * faulty
            )
            changes = self._against >= np.where(self.failing, _CHECKS_TO_RETURN, _CHECKS_TO_FAIL)
            self.failing, self._against = self.failing ^ changes, self._against * ~changes
        if self.failing.any() and not spectra[: len(audible)][~self.failing].any():
            self.failing = np.zeros_like(self.failing)

    def _judge(self, audible: Flags) -> tuple[Flags, Flags]:
        """Which microphones seem faulty, and which are shown to be sound.

        In each matrix, the row's microphone is judged against the column's.
        """
        count = len(audible)
        power = self._frames.real**2 + self._frames.imag**2 + np.float32(_SILENT)
        low_coherence, coherence = _coherences(self._frames, power, count)
        low_coherence, coherence = low_coherence[:, :count], coherence * self._others
        strongest, coherence = coherence.max(axis=1), coherence[:, :count]
        low_structure = _structure(power[:, :count, :_N_LOW_BINS], 1)
        structure = _structure(power[:, :count, _N_LOW_BINS:], _N_GROUPS)
        spectrum = power[:, :count].mean(axis=0)
        low_db = 10 * np.log10(spectrum[:, :_N_LOW_BINS].sum(axis=1))
        high_db = 10 * np.log10(spectrum[:, -2 * _GROUP_BINS :]).mean(axis=1)
        excess_db = high_db[:, None] - high_db - self._usual_db
        low_excess_db = low_db[:, None] - low_db - self._usual_db

        known = self._n_related > 0
        noise_like, hears_speech = (structure < _NOISE_LIKE)[:, None], structure > _SPEECH_LIKE
        witnessed = strongest > _RELATED / 2
        # A channel that has never been related may be a quiet person at the other end of a call.
        expected = known | (excess_db > 0) | witnessed
        deaf = noise_like & (strongest < _UNRELATED)[:, None] & expected
        deaf &= hears_speech | (witnessed & (excess_db > _STATIC_DB))
        buried = noise_like & hears_speech & (excess_db > _STATIC_DB) & (coherence < _STRONG)
        rumbles = low_excess_db > np.maximum(excess_db + _WIND_SLOPE_DB, _WIND_DB)
        rumbles &= (low_coherence < _STRONG) & (low_structure < _SPEECH_LIKE)[:, None]
        rumbles &= known | witnessed | (coherence > _UNRELATED)

        judges = self._others[:, :count] & (hears_speech | witnessed) & ~self.failing
        signs = (deaf | buried | rumbles) & judges
        faulty = audible & (2 * signs.sum(axis=1) > judges.sum(axis=1))
        agrees = (coherence > _RELATED) & (np.maximum(excess_db, low_excess_db) < _STATIC_DB)
        calm = (low_excess_db < _WIND_DB / 2) & hears_speech[:, None]
        sound = ((agrees | calm | (low_coherence > 2 * _STRONG)) & judges).any(axis=1)

        well = ~(faulty | self.failing)
        learns = (coherence > _RELATED) & well & well[:, None]
        self._n_related += learns
        self._usual_db += learns * excess_db / np.clip(self._n_related, 1, 1 / _USUAL_RATE)
        return faulty, sound


def _coherences(frames: Complex, power: Real, count: int) -> tuple[Real, Real]:
    """Of the first `count` inputs with all, above chance: in the low bins, and in the others."""
    # With the square root of each magnitude, a few loud frames do not decide.
    sizes = np.sqrt(power)
    frames = np.ascontiguousarray((frames / np.sqrt(sizes * sizes.sum(axis=0))).T)
    sizes = frames.real**2 + frames.imag**2
    cross = frames[:, :count] @ frames.conj().swapaxes(1, 2)
    excess = cross.real**2 + cross.imag**2 - 1.1 * (sizes[:, :count] @ sizes.swapaxes(1, 2))
    return excess[:_N_LOW_BINS].mean(axis=0), excess[_N_LOW_BINS:].mean(axis=0)


def _structure(power: Real, n_groups: int) -> Real:
    """From (frames, microphones, bins) to how far each is from Gaussian noise, (microphones,).

    n_groups: the bins are split into this many, each with its own course in time
    """
    logs = np.log(power).reshape(*power.shape[:2], n_groups, -1)
    logs -= logs.mean(axis=0)
    logs -= logs.mean(axis=3, keepdims=True)
    return np.log(np.exp(logs).mean(axis=(0, 3))).mean(axis=1) - np.euler_gamma
