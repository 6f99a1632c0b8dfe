"""A new target or stage needs nothing but its own code and a line that registers it."""

import numpy as np

from dansf_audio import Enhancer, Layout, Settings
from dansf_audio.enhancer import stages, targets
from dansf_audio.enhancer.stages.interface import Signals, Stage
from dansf_audio.enhancer.targets.direction import Place

RATE = 16_000


def test_a_registered_stage_acts_with_the_coefficients_that_it_publishes(enhance, monkeypatch):
    class Inverter(Stage):
        signals, coefficients = Signals.OUTPUTS, np.float32(1)

        def process(self, samples, start, coefficients):
            return coefficients * samples

        def observe(self, frame):
            self.coefficients = np.float32(1 if frame.end < RATE // 4 else -1)

    mixture = np.random.default_rng(0).normal(0, 0.1, (RATE // 2, 2))
    plain = enhance(mixture, [[0], [1]])
    monkeypatch.setattr("dansf_audio.enhancer.node.device.STAGES", [*stages.STAGES, Inverter])
    staged = enhance(mixture, [[0], [1]])
    np.testing.assert_array_equal(staged[: RATE // 5], plain[: RATE // 5])
    np.testing.assert_array_equal(staged[RATE // 3 :], -plain[RATE // 3 :])


def test_a_device_has_an_output_for_each_registered_target(bursts, delayed, monkeypatch):
    rng, angles = np.random.default_rng(0), np.arange(6) * np.pi / 3
    places = 0.05 * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    talkers = [(100.0, 0.0, 0.0), (-50.0, 87.0, 0.0)]
    voices = [bursts(rng, 4 * RATE, RATE), np.roll(bursts(rng, 4 * RATE, RATE), RATE // 4)]
    heard = [
        delayed(voice, -places @ talker / 100 / 343, RATE)
        for voice, talker in zip(voices, talkers, strict=True)
    ]
    both = tuple(map(Place, talkers))
    monkeypatch.setitem(targets.FINDERS, "speech", lambda layout, *_: [both, both])
    layout = Layout([[0, 1, 2], [3, 4, 5]], positions=places.tolist(), listeners=())
    enhancer = Enhancer(RATE, layout, Settings(mask="classic", dereverb=False))
    out = enhancer.process(sum(heard) + rng.normal(0, 0.002, (4 * RATE, 6)))

    late = slice(2 * RATE, len(out))
    wanted = np.stack([voice[late, column] for column in (0, 3) for voice in heard], axis=1)
    assert np.all(np.sum((out[late] - wanted) ** 2, axis=0) < 0.05 * np.sum(wanted**2, axis=0))
