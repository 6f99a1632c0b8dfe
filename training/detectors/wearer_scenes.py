"""Conversations as the wearer's ears hear them, and what to learn from them.

The head is a rigid sphere, and the mouth a source just off its surface. Signals are (microphones,
samples), with the left ear's first.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.special import eval_legendre, spherical_jn, spherical_yn

from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.stages.own_voice_features import OwnVoiceFeatures
from dansf_audio.layout import SPEED_OF_SOUND_M_S
from dansf_audio.simulation.diffuse import DiffuseField
from dansf_audio.simulation.receivers import Receiver, SphereHead, unit_vectors
from dansf_audio.simulation.responses import LEAD_S, static_response
from dansf_audio.simulation.shoebox import OCTAVES_HZ, Shoebox, rt60_range
from training import noises
from training.corpus import Corpus
from training.detectors.examples import Example, spectrogram
from training.detectors.warning_sounds import KINDS
from training.shaping import RATE, Signal, amplitude, colour, level, log_uniform, unit, wander

_SECONDS = 12
_SCENES_PER_ROOM, _PAUSE_FRAMES = 3, 20
_RESPONSE = RATE * 6 // 10
_N_FFT, _N_ORDERS = 256, 50
_MOUTH_RADII = 1.15  # from the head's centre
_PARTNER_COST, _PAUSE_COST = 2.0, 0.2  # of a wrong frame, beside one of the wearer's voice
_NOISES = (noises.recorded, noises.recorded, noises.babble, noises.restaurant, noises.machine)


class Conversation(NamedTuple):
    own: Signal
    partner: Signal
    noise: Signal
    own_turns: np.ndarray  # (samples,)
    partner_turns: np.ndarray


class WearerRoom:
    """A head in a room, with a partner in one place."""

    def __init__(
        self,
        rng: Generator,
        microphones_per_ear: int = 1,
        distance_m: float | None = None,
        azimuth_deg: float | None = None,
    ) -> None:
        self._rng, self.rt60_s = rng, log_uniform(rng, 0.18, 0.9)
        size = rng.uniform([3.5, 3, 2.4], [10, 8, 3.6])
        even = Shoebox.from_rt60(size, max(self.rt60_s, 1.05 * rt60_range(size)[0]))
        slopes = rng.normal(0.08, 0.1) * np.log2(OCTAVES_HZ / 1000) + rng.normal(0, 0.3, (6, 1))
        self._box = Shoebox(size, np.clip(even.absorption * np.exp(slopes), 0.03, 0.95), 3)
        self._head = SphereHead(microphones_per_ear, rng.choice([0.078, 0.0875, 0.097]))
        self._centre = np.append(size[:2] * rng.uniform(0.3, 0.7, 2), rng.uniform(1.1, 1.7))
        self._facing_deg = rng.choice([0, rng.uniform(0, 360), rng.uniform(0, 360)])
        self._field = DiffuseField([Receiver(self._head, self._centre)], RATE)
        if azimuth_deg is None:
            azimuth_deg = rng.choice([0, 0, rng.normal(0, 15), rng.uniform(-180, 180)])
        self.distance_m = distance_m or log_uniform(rng, 0.45, 2.5)
        # The partner is heard with the head at two angles, between which it may turn.
        self._partner = [
            self._talker(azimuth_deg, self.distance_m, turn_deg)
            for turn_deg in (0, rng.uniform(-50, 50))
        ]
        self._source = self._talker(rng.uniform(0, 360), rng.uniform(1, 3), 0)
        self._mouth_reflections = self._parts(0, self._head.radius_m * _MOUTH_RADII, 0)[1]

    def converse(
        self,
        corpus: Corpus,
        n: int,
        *,
        louder_db: float | None = None,
        snr_db: float | None = None,
        overlap: bool = True,
    ) -> Conversation:
        """louder_db: the wearer over the partner; snr_db: the partner over the noise"""
        rng = self._rng
        own_turns, partner_turns = _turns(rng, n, overlap)
        wearer, other = (corpus.speech(rng, k, n) for k in corpus.choose_talkers(rng, 2))
        own = _heard(self._mouth(), _spoken(rng, wearer, own_turns))
        voice = _spoken(rng, other, partner_turns)
        turned = 1 / (1 + wander(rng, n, 0.5, 30)) if rng.random() < 0.3 else np.zeros(n, "f4")
        partner = _heard(self._partner[0], voice * (1 - turned))
        if turned.any():
            partner += _heard(self._partner[1], voice * turned)
        if louder_db is None:
            usual_db = 13 + 13 * np.log10(self.distance_m)
            louder_db = np.clip(rng.normal(usual_db, 5), -3, 28)
        if snr_db is None:
            snr_db = rng.uniform(-5, 12) if rng.random() < 0.65 else rng.uniform(12, 40)
            snr_db = max(snr_db, 6 - louder_db)  # people speak up in noise
        own *= amplitude(louder_db) / level(own[:, own_turns])
        partner /= level(partner[:, partner_turns])
        noise = amplitude(-snr_db) * self._noise(corpus, n)
        return Conversation(own, partner, noise, own_turns, partner_turns)

    def source(self, sound: Signal) -> Signal:
        """A sound from some other place in the room."""
        return unit(_heard(self._source, sound))

    def _noise(self, corpus: Corpus, n: int) -> Signal:
        rng, count = self._rng, len(self._source)
        sound = _NOISES[rng.integers(len(_NOISES))](rng, corpus, n)
        shifts = np.arange(count) * n // count
        diffuse = unit(self._field.spread(np.array([np.roll(sound, each) for each in shifts])))
        if rng.random() < 0.5:
            diffuse *= amplitude(rng.uniform(-20, 5))
            diffuse += self.source(_NOISES[rng.integers(len(_NOISES))](rng, corpus, n))
        return unit(unit(diffuse) + amplitude(-35) * rng.standard_normal((count, n), np.float32))

    def _parts(self, azimuth_deg: float, distance_m: float, turn_deg: float) -> list[Signal]:
        """The direct sound and the reflections, from a place as far away as the walls allow."""
        direction = unit_vectors(np.radians(self._facing_deg + azimuth_deg), 0.0)
        room_m = np.where(direction > 0, self._box.size - 0.3, 0.3) - self._centre
        place = self._centre + direction * min(distance_m, *np.abs(room_m / (direction + 1e-9)))
        head = [Receiver(self._head, self._centre, self._facing_deg + turn_deg)]
        direct, whole = (
            static_response(box, place, head, self._field, self._rng)[:, :_RESPONSE]
            for box in (Shoebox(self._box.size, None, 0), self._box)
        )
        direct, whole = (np.pad(x, [(0, 0), (0, _RESPONSE - x.shape[1])]) for x in (direct, whole))
        return [direct, whole - direct]

    def _talker(self, azimuth_deg: float, distance_m: float, turn_deg: float) -> Signal:
        direct, reflections = self._parts(azimuth_deg, distance_m, turn_deg)
        # A talker who faces the wearer excites the room less than a point source does.
        return self._uneven(direct) + amplitude(self._rng.uniform(-4, 1)) * reflections

    def _mouth(self) -> Signal:
        """Devices sit in many places, so the shadow of the head is anything from none to deep."""
        rng, radius_m = self._rng, self._head.radius_m
        mouth = unit_vectors(rng.normal(0, 0.02), -rng.uniform(0.2, 0.7))
        mouth[0] += rng.uniform(0, 0.3)  # as with ears behind the middle of the head
        cosines = self._head.positions @ mouth / radius_m / np.linalg.norm(mouth)
        spectra = eval_legendre(np.arange(_N_ORDERS), cosines[:, None]) @ _near_field(radius_m)
        spectra *= (np.abs(spectra[0, 1]) / np.abs(spectra[0]).clip(1e-3)) ** rng.uniform(-0.5, 1.3)
        direct = np.pad(irfft(spectra), [(0, 0), (0, _RESPONSE - _N_FFT)])
        reflected_db = rng.uniform(-8, 2) if rng.random() < 0.85 else -40
        return self._uneven(direct) + amplitude(reflected_db) * self._mouth_reflections

    def _uneven(self, direct: Signal) -> Signal:
        """No head is symmetric, and least so at high frequencies."""
        rng, hertz = self._rng, rfftfreq(_RESPONSE, 1 / RATE)
        spread_db, count = rng.uniform(0, 2), len(direct) // 2
        gains = colour(rng, len(hertz), spread_db) ** (hertz / 3000).clip(0, 1)
        phases = np.log(colour(rng, len(hertz), spread_db)) * (hertz / 3000).clip(0, 1)
        changed = irfft(rfft(direct[count:]) * gains * np.exp(1j * phases))
        return np.concatenate([direct[:count], changed], dtype=np.float32)


def through_devices(rng: Generator, signals: Signal) -> Signal:
    """(..., microphones, samples) through two devices that differ in gain, colour and timing."""
    n = signals.shape[-1]
    hertz, count = rfftfreq(n, 1 / RATE), signals.shape[-2] // 2
    mismatch_db = rng.choice([0.2, 1.0, 2.5])
    late_s = rng.normal(0, rng.choice([0, 1e-5, 3e-5, 1.5e-4]))
    right = amplitude(rng.normal(0, mismatch_db)) * colour(rng, len(hertz), mismatch_db / 2)
    right = right * np.exp(-2j * np.pi * hertz * late_s)
    responses = np.repeat([np.ones(len(hertz)), right], count, axis=0) * colour(rng, len(hertz), 3)
    return irfft(rfft(signals) * responses.astype(np.complex64), n)


def draw_examples(rng: Generator, corpus: Corpus) -> list[Example]:
    room = WearerRoom(rng)
    return [weigh(_example(rng, corpus, room)) for _ in range(_SCENES_PER_ROOM)]


def draw_near_examples(rng: Generator, corpus: Corpus) -> list[Example]:
    """The hardest case: a partner who is near, and straight ahead."""
    room = WearerRoom(rng, 1, rng.uniform(0.45, 1.0), 0)
    return [weigh(_example(rng, corpus, room)) for _ in range(_SCENES_PER_ROOM)]


def weigh(example: Example) -> Example:
    """Give the wearer their short pauses, so that the next word starts turned down.

    Turning a partner down costs more than letting the wearer through.
    """
    features, miss, false_alarm = example
    has_spoken = np.convolve(miss[:, 0] > 0, np.ones(_PAUSE_FRAMES))[: len(miss), None] > 0
    is_pause = has_spoken & (false_alarm < 1.5 * _PAUSE_COST)
    return Example(features, miss + _PAUSE_COST * is_pause, _PARTNER_COST * false_alarm * ~is_pause)


def _example(rng: Generator, corpus: Corpus, room: WearerRoom) -> Example:
    """The target is whether the wearer is the loudest sound. Loud frames count most."""
    n = _SECONDS * RATE
    own, partner, noise, *_ = room.converse(corpus, n)
    own *= rng.random() < 0.7
    partner *= rng.random() < 0.92
    if rng.random() < 0.12:
        warning = room.source(KINDS[rng.integers(len(KINDS))](rng, n).astype(np.float32))
        partner += amplitude(rng.uniform(0, 15)) * warning * (np.arange(n) > rng.integers(n))
    describer = OwnVoiceFeatures(Framing(RATE, low_delay=True))
    spectra = spectrogram(through_devices(rng, np.array([own, partner, noise])), describer.window)
    left, right = spectra.sum(axis=0)
    if rng.random() < 0.2:  # the rounding noise of a thin link
        phases = np.exp(2j * np.pi * rng.random(right.shape, np.float32))
        right += amplitude(rng.uniform(-30, -12)) * np.abs(right) * phases
    features = np.array([describer.step(*frame) for frame in zip(left, right, strict=True)])

    own, partner, noise = (np.abs(spectra[..., 3:]) ** 2).sum(axis=(1, 3))[..., None]
    miss = (own > partner + 0.3 * noise) * _emphasis(own)
    false_alarm = (own < 0.5 * partner) * _emphasis(partner) + _PAUSE_COST * (own < 0.01 * noise)
    return Example(features, miss, false_alarm)


def _emphasis(power: Signal) -> Signal:
    weights = np.sqrt(power)
    return weights / (weights.mean() + 1e-20)


def _turns(rng: Generator, n: int, overlap: bool) -> np.ndarray:
    """(2, samples): when the wearer speaks, and when the partner does."""
    turns, who = np.zeros((2, n), bool), rng.integers(2)
    at = int(rng.uniform(0, 0.8) * RATE)
    while at < n:
        length = int(min(log_uniform(rng, 0.7, 6) * RATE, n / 3))
        turns[who, at : at + length] = True
        at += length + int(rng.uniform(-0.4 if overlap else 0, 0.6) * RATE)
        who = 1 - who
    return turns


def _spoken(rng: Generator, voice: Signal, turns: np.ndarray) -> Signal:
    fade = np.convolve(turns.astype(np.float32), np.full(160, 1 / 160, np.float32), "same")
    return voice * fade * wander(rng, len(voice), 0.4, 2)


def _heard(response: Signal, sound: Signal) -> Signal:
    size = next_fast_len(len(sound) + response.shape[1], real=True)
    spectra = rfft(response.astype(np.float32), size) * rfft(sound.astype(np.float32), size)
    return irfft(spectra, size)[:, : len(sound)]


@cache
def _near_field(radius_m: float) -> np.ndarray:
    """(orders, bins) the Legendre series of a point source's pressure on a rigid sphere."""
    hertz = np.maximum(rfftfreq(_N_FFT, 1 / RATE), 30)
    size, orders = 2 * np.pi * hertz * radius_m / SPEED_OF_SOUND_M_S, np.arange(_N_ORDERS)[:, None]
    source = spherical_jn(orders, size * _MOUTH_RADII) - 1j * spherical_yn(
        orders, size * _MOUTH_RADII
    )
    slope = spherical_jn(orders, size, True) - 1j * spherical_yn(orders, size, True)
    terms = -(2 * orders + 1) * source / (slope * size * radius_m)
    return terms * np.exp(-2j * np.pi * hertz * LEAD_S)
