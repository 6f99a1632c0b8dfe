import numpy as np

from dansf_audio.live.feedback import HowlDetector

TIME = np.arange(1024)[:, None] / 16_000


def howls(pitches_hz, saturated=True, noise=0.05):
    detector, rng = HowlDetector(), np.random.default_rng(0)
    sounds = [np.sin(2 * np.pi * hz * TIME) + rng.normal(0, noise, (1024, 2)) for hz in pitches_hz]
    return [detector.howling(sound, saturated, n / 8) for n, sound in enumerate(sounds)]


def test_a_saturated_steady_tone_is_a_howl_after_a_second():
    assert howls([2100] * 10) == [False] * 8 + [True] * 2


def test_a_quiet_tone_a_moving_pitch_and_loud_noise_are_not():
    assert not any(howls([2100] * 30, saturated=False))
    assert not any(howls(range(200, 500, 10)))
    assert not any(howls([2100] * 30, noise=3))


def test_with_the_cancellers_shift_unbroken_saturation_is_a_howl_after_four_seconds():
    detector, sound = HowlDetector(shifted=True), np.random.default_rng(0).normal(size=(1024, 2))
    assert not any(detector.howling(sound, n % 30 > 0, n / 8) for n in range(91))
    assert [detector.howling(sound, True, 20 + n) for n in range(5)] == [False] * 4 + [True]
