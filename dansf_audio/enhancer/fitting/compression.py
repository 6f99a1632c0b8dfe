"""One ear's hearing-aid gain: the NAL-R prescription, with multiband compression around it."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dansf_audio.audiogram import Audiogram, Ear
from dansf_audio.dsp.framing import Framing
from dansf_audio.errors import UserError
from dansf_audio.layout import Layout

# Byrne and Dillon (1986): the correction k, in dB, at each frequency in Hz.
_NAL_R = {250: -17, 500: -8, 750: -3, 1000: 1, 1500: 1, 2000: -1, 3000: -2, 4000: -2, 6000: -2}
# The prescription says nothing of rumble and hiss: its ends hold for a while, then fade to 0 dB.
_FADE_IN_HZ = (50, 125)
_FADE_OUT_HZ = (8000, 16_000)

# Byrne et al. (1994): third-octave levels of speech at 70 dB SPL, from 100 Hz to 10 kHz.
_SPEECH_THIRDS_DB = (
    *(54.4, 57.7, 56.8, 60.2, 60.3, 59.0, 62.1, 62.1, 60.5, 56.8, 53.7),
    *(53.0, 52.0, 48.7, 48.1, 46.8, 45.6, 44.5, 44.3, 43.7, 43.4),
)
_THIRDS_HZ = 100 * 10 ** (np.arange(len(_SPEECH_THIRDS_DB)) / 10)

# What a signal with an RMS of 1 is taken to be, when nobody has measured it.
UNCALIBRATED_DB_SPL = 100.0
BAND_CENTRES_HZ = (250, 500, 1000, 2000, 4000, 8000)
ATTACK_S = 0.015
RELEASE_S = 0.1
MAX_RATIO = 2.5
_LOSS_PER_RATIO_DB = 60.0
# Overall levels of speech. At the first the gain is the prescription. Softer sound gets more
# down to the knee; from there the extra shrinks, and at the last level it is gone.
CONVERSATION_DB_SPL = 65.0
KNEE_DB_SPL = 50.0
SILENCE_DB_SPL = 35.0


def nal_r(ear: Ear, frequencies_hz: ArrayLike) -> NDArray[np.float64]:
    """Prescribed insertion gain in dB, never below 0: X + 0.31 H(f) + k(f)."""
    total = _interpolate([500, 1000, 2000], ear).sum()
    # Past a mean loss of 60 dB, X grows faster (Byrne, Parkinson and Newall's correction).
    common = 0.05 * total if total <= 180 else 9 + 0.116 * (total - 180)
    points = list(_NAL_R)
    gains = np.maximum(common + 0.31 * _interpolate(points, ear) + list(_NAL_R.values()), 0)
    curve = zip(
        [*_FADE_IN_HZ, *points, *_FADE_OUT_HZ], [0, gains[0], *gains, gains[-1], 0], strict=True
    )
    return _interpolate(frequencies_hz, tuple(curve))


def speech_spectrum(frequencies_hz: NDArray[np.float64], level_db: float) -> NDArray[np.float64]:
    """The long-term power per Hz of speech at that overall level."""
    widths_hz = _THIRDS_HZ * (10**0.05 - 10**-0.05)
    density_db = np.array(_SPEECH_THIRDS_DB) - 10 * np.log10(widths_hz) + level_db - 70
    inside = (frequencies_hz > _THIRDS_HZ[0] / 10**0.05) & (frequencies_hz < 11_200)
    curve = tuple(zip(_THIRDS_HZ, density_db, strict=True))
    return 10 ** (_interpolate(frequencies_hz, curve) / 10) * inside


class Fitting:
    """The gain for one ear, hop by hop. It only makes gains, so it delays no sound.

    ear: if it has no thresholds, it is only metered, for the other ear's sake
    full_scale_db_spl: the sound level of a signal with an RMS of 1; None if uncalibrated
    """

    def __init__(self, ear: Ear, framing: Framing, full_scale_db_spl: float | None = None) -> None:
        frequencies = framing.frequencies
        centres = [centre for centre in BAND_CENTRES_HZ if centre <= framing.sample_rate / 2]
        # (bands, bins): triangles over octaves that sum to one, so that gains join smoothly.
        self._bands = np.array(
            [
                _interpolate(frequencies, tuple(zip(centres, row, strict=True)))
                for row in np.eye(len(centres))
            ]
        )
        self._prescription_db = nal_r(ear, frequencies) if ear else np.zeros(len(frequencies))
        losses_db = _interpolate(centres, ear) if ear else np.zeros(len(centres))
        ratios = np.clip(1 + losses_db / _LOSS_PER_RATIO_DB, 1, MAX_RATIO)
        self._slopes = 1 - 1 / ratios

        full_scale_db = UNCALIBRATED_DB_SPL if full_scale_db_spl is None else full_scale_db_spl
        speech = speech_spectrum(frequencies, CONVERSATION_DB_SPL - full_scale_db)
        speech[framing.length // 2 + 1 :] = 0
        # A density of 1 per Hz gives this much power in a bin of an unnormalised transform.
        speech *= framing.sample_rate / 2 * float(np.square(framing.window).sum())
        # `meters @ power` is 1 in each band for conversational speech.
        self._meters = self._bands * (speech > 0) / (self._bands @ speech)[:, None]

        hop_s = framing.hop / framing.sample_rate
        self._attack = 1 - math.exp(-hop_s / ATTACK_S)
        self._release = 1 - math.exp(-hop_s / RELEASE_S)
        self.reset()

    def reset(self) -> None:
        self._levels = np.ones(len(self._bands))

    @property
    def levels_db(self) -> NDArray[np.float64]:
        """(bands,) relative to conversation."""
        return 10 * np.log10(self._levels)

    def gain(
        self, power: NDArray[np.floating], excess_db: NDArray[np.float64] | None = None
    ) -> NDArray[np.float32]:
        """The amplitude gain, (bins,).

        power: (bins,) the squared rfft of the windowed frame
        excess_db: for each of BAND_CENTRES_HZ, by how much the other ear is louder
        """
        # Unlike clip, these also stop a NaN, which would stay in the levels for ever.
        heard = np.fmax(np.fmin(self._meters @ np.fmin(power, 1e30), 1e12), 1e-12)
        rise = heard - self._levels
        self._levels += np.where(rise > 0, self._attack, self._release) * rise

        level_db = CONVERSATION_DB_SPL + self.levels_db
        if excess_db is not None:
            level_db += excess_db[: len(level_db)]
        audible = np.clip((level_db - SILENCE_DB_SPL) / (KNEE_DB_SPL - SILENCE_DB_SPL), 0, 1)
        extra_db = self._slopes * audible * (CONVERSATION_DB_SPL - np.fmax(level_db, KNEE_DB_SPL))
        return (10 ** ((self._prescription_db + extra_db @ self._bands) / 20)).astype(np.float32)


def _interpolate(frequencies_hz: ArrayLike, curve: Ear) -> NDArray[np.float64]:
    """Straight lines over log frequency, level beyond the ends, as on an audiogram."""
    points, values = np.transpose(curve)
    return np.interp(np.log(np.maximum(frequencies_hz, 1.0)), np.log(points), values)


def find_ears(layout: Layout, audiogram: Audiogram | None) -> dict[int, Ear]:
    """The hearing loss that each of the first listener's nodes is fitted to."""
    if audiogram is None:
        return {}
    if not layout.listeners:
        raise UserError("an audiogram needs a listener: give a left and a right node")
    left, right = layout.listeners[0]
    return {left: audiogram.left, right: audiogram.right}
