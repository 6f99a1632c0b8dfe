from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dansf_audio import Enhancer, Settings, StudioEnhancer, UserError
from dansf_audio.enhancer import studio, voice_samples

RATE, NODES = 8000, [[0, 1], [2, 3]]


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    for name, value in {"_SEGMENT_S": 1.0, "_MARGIN_S": 0.25}.items():
        monkeypatch.setattr(studio, name, value)


def run(mixture, cuts=(), settings=None, **options):
    enhancer = StudioEnhancer(RATE, NODES, Settings(**settings or {}), **options)
    return np.concatenate(
        [*map(enhancer.process, np.split(mixture, cuts)), enhancer.flush()]
    ), enhancer


@pytest.mark.parametrize("n_samples", [0, 1, 700, 11_999, 12_000, 25_000])
def test_the_output_is_aligned_and_whole(make_sound, n_samples):
    mixture = make_sound(4, 4, rate=RATE).mixture[:n_samples]
    out, _ = run(mixture, settings={"keep_noise": 1})
    np.testing.assert_allclose(out, mixture[:, [0, 2]], atol=0.01)


def test_blocks_and_workers_change_nothing(make_sound):
    mixture = make_sound(4, 3.7, rate=RATE).mixture
    with ThreadPoolExecutor(2) as executor:
        shared, _ = run(mixture, range(1, len(mixture), 1111), executor=executor, n_workers=2)
    np.testing.assert_array_equal(shared, run(mixture)[0])


def test_the_first_word_is_cleaner_than_a_stream_can_make_it(make_sound, enhance):
    sound = make_sound(4, 1.4, rate=RATE)
    whole, _ = run(sound.mixture, settings={"mask": "classic"})
    streamed = enhance(sound.mixture, NODES, rate=RATE)
    errors = [np.sum((out[:4000, 0] - sound.speech[:4000, 0]) ** 2) for out in (whole, streamed)]
    assert errors[0] < 0.5 * errors[1]


def test_traffic_counts_every_pass_beside_the_raw_take(make_sound):
    _, enhancer = run(make_sound(4, 2.6, rate=RATE).mixture, settings={"streams": 1})
    for link in enhancer.traffic():
        assert link.raw_numbers == 2 * 2.6 * RATE
        assert link.audio_numbers > 2 * 2.6 * RATE


def test_only_a_segment_and_a_half_is_held(make_sound):
    enhancer, block = (
        StudioEnhancer(RATE, NODES, Settings(mask="classic")),
        make_sound(4, 0.5, rate=RATE).mixture,
    )
    returned = np.cumsum([len(enhancer.process(block)) for _ in range(8)])
    assert max(len(block) * np.arange(1, 9) - returned) < 1.5 * RATE


def test_a_stream_refuses_it():
    with pytest.raises(UserError, match="record first and use enhance"):
        Enhancer(RATE, NODES, Settings(whole_take=True))


def test_late_channels_are_put_in_step_and_back_again(bursts):
    rng = np.random.default_rng(0)
    talker = bursts(rng, 2 * RATE, RATE, 0.37)
    mixture = np.transpose([talker, talker, *[0.3 * np.roll(talker, 320)] * 2])
    out, _ = run(mixture, settings={"target": "nearest", "keep_noise": 1})
    np.testing.assert_allclose(out, mixture[:, [0, 2]], atol=0.01)
    enhancer = studio.RepeatingEnhancer(RATE, NODES, Settings(target="nearest"))
    assert enhancer.find_delays(mixture) == [320, 320, 0, 0]


def test_a_segment_hears_the_voices_of_earlier_ones(bursts, monkeypatch):
    monkeypatch.setattr(voice_samples, "_LONGEST_S", 0.5)
    rng, ends = np.random.default_rng(0), []
    mixture = 1e-3 * rng.standard_normal((3 * RATE, 4))
    mixture[: RATE // 2] += bursts(rng, RATE // 2, RATE, 0.2)[:, None] * [0.2, 0.2, 1, 1]

    def presence(node, spectra, end):
        ends.append(end)
        return np.zeros(spectra.shape[1])

    enhancer = StudioEnhancer(RATE, NODES, Settings(target="nearest"), presence=presence)
    enhancer.process(mixture)
    ends.clear()
    enhancer.flush()
    assert min(ends) < RATE // 2


def test_workers_change_nothing_where_voices_are_handed_on(make_sound, monkeypatch):
    monkeypatch.setattr(voice_samples, "_LONGEST_S", 0.3)
    mixture, keys = make_sound(4, 2.6, rate=RATE).mixture, {"target": "nearest", "mask": "classic"}
    with ThreadPoolExecutor(2) as executor:
        shared, _ = run(mixture, [5000], keys, executor=executor, n_workers=2)
    np.testing.assert_array_equal(shared, run(mixture, settings=keys)[0])
