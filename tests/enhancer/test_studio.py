from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dansf_audio import Enhancer, Settings, StudioEnhancer, UserError
from dansf_audio.enhancer import studio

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
