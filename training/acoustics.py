"""How the microphones of a stage hear talkers and noise. Signals are (channels, samples)."""

import numpy as np
import soxr
from numpy.random import Generator
from scipy.fft import irfft, next_fast_len, rfft

from dansf_audio.layout import SPEED_OF_SOUND_M_S
from dansf_audio.simulation.diffuse import DiffuseField
from dansf_audio.simulation.responses import LEAD_S, high_pass, static_response
from dansf_audio.simulation.shoebox import Real
from training.rooms import Stage
from training.shaping import RATE, Signal, amplitude, colour, log_uniform, unit, wander

# The early target fades out over these times after the direct sound, and is half way at 50 ms.
_EARLY_S = (0.035, 0.065)
_DIRECT_S = 0.003
_LONGEST_S = 1.2


class Acoustics:
    """measured: a response whose reverberation takes the place of the simulated one"""

    def __init__(self, rng: Generator, stage: Stage, measured: Signal | None) -> None:
        self._rng, self._stage, self._measured = rng, stage, measured
        self.field = DiffuseField(stage.receivers, RATE)
        # A talker who faces the microphones excites the room less than a point source does.
        self._reverberant_gain = amplitude(rng.uniform(-5, 1))

    def talker(self, place: Real, voice: Signal, motion: str = "still") -> tuple[Signal, Signal]:
        """The talker at every microphone, and the early part at each node's reference.

        motion: still, sways (by centimetres), walks, or jumps (to another place at once)
        """
        rng, stage, n = self._rng, self._stage, len(voice)
        places, shares = [place], np.ones((1, n), np.float32)
        if motion == "sways":
            places.append(place + rng.normal(0, log_uniform(rng, 0.005, 0.04), 3))
            share = 1 / (1 + wander(rng, n, 0.8, 12))
            shares = np.array([share, 1 - share])
        elif motion == "jumps":
            places.append(stage.talker(rng, rng.uniform(0, 360)))
            share = np.clip((np.arange(n) - rng.uniform(0.3, 0.7) * n) / 320, 0, 1)
            shares = np.array([1 - share, share], np.float32)
        elif motion == "walks":
            step = np.append(rng.normal(0, 0.15, 2), 0)
            places = [stage.inside(place + k * step) for k in range(5)]
            shares = np.maximum(1 - np.abs(np.linspace(0, 4, n) - np.arange(5)[:, None]), 0)
        references = [node[0] for node in stage.nodes]
        size, total = next_fast_len(n + round(_LONGEST_S * RATE), real=True), 0
        for at, share in zip(places, shares.astype(np.float32), strict=True):
            response, ages_s = self._response(at)
            early = response[references] * np.interp(ages_s[references], _EARLY_S, (1, 0))
            both = np.concatenate([response, early], dtype=np.float32)
            total = total + rfft(both, size) * rfft(voice * share, size)
        heard = irfft(total, size)[:, :n]
        return heard[: -len(references)], heard[-len(references) :]

    def sources(self, signals: list[Signal]) -> Signal:
        """Sources anywhere in the room, which have been playing since before the start."""
        n, total = len(signals[0]), 0
        for signal in signals:
            spectrum = rfft(signal) * colour(self._rng, n // 2 + 1, 1.0)
            total = total + rfft(self._response(self._stage.anywhere(self._rng))[0], n) * spectrum
        return irfft(total, n)

    def _response(self, place: Real) -> tuple[Signal, Signal]:
        """The response, and the time of each of its samples after the direct sound."""
        rng, stage = self._rng, self._stage
        response = static_response(stage.box, place, stage.receivers, self.field, rng)
        response = high_pass(response[:, : round(_LONGEST_S * RATE)], RATE)
        if self._measured is not None:
            response = np.pad(response, [(0, 0), (0, max(RATE - response.shape[1], 0))])
        arrivals_s = np.linalg.norm(stage.microphones - place, axis=1) / SPEED_OF_SOUND_M_S + LEAD_S
        ages_s = (np.arange(response.shape[1]) / RATE - arrivals_s[:, None]).astype(np.float32)
        reflected = response * np.clip(ages_s / _DIRECT_S - 0.5, 0, 1)
        direct = response - reflected
        if self._measured is not None:
            tails = self._measured_tails(len(response), response.shape[1], arrivals_s)
            reflected = tails * np.linalg.norm(reflected) / np.linalg.norm(tails)
        return direct + self._reverberant_gain * reflected, ages_s

    def _measured_tails(self, n_channels: int, n: int, arrivals_s: Real) -> Signal:
        """The measured reflections, stretched a little for each microphone so that they differ."""
        rng, measured = self._rng, self._measured
        tail = measured[int(np.abs(measured[: RATE // 10]).argmax()) + 40 :]
        tail = tail * np.exp(-np.arange(len(tail), dtype=np.float32) / RATE * rng.uniform(0, 3))
        tails = np.zeros((n_channels, n), np.float32)
        for row in tails:
            stretched = soxr.resample(tail, RATE * rng.uniform(0.9, 1.1), RATE, "LQ")
            start = round((arrivals_s.mean() + _DIRECT_S + rng.uniform(0, 0.003)) * RATE)
            row[start:][: len(stretched)] = stretched[: n - start]
        return unit(self.field.spread(tails))
