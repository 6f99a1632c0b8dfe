import numpy as np
import pytest
import soxr
from scipy.ndimage import maximum_filter1d

from dansf_audio.clocks.onsets import RATE, Sound
from dansf_audio.clocks.timeline import Clock, Gap, fill_gaps, place
from tests.people import conversation, music


def record(samples, start_s=0, stop_s=None, ppm=0, lost=()):
    """A recorder's sound. lost: (from, for how long) in seconds"""
    kept = np.zeros(len(samples), bool)
    kept[round(start_s * RATE) : stop_s and round(stop_s * RATE)] = True
    for at_s, length_s in lost:
        kept[round(at_s * RATE) : round((at_s + length_s) * RATE)] = False
    own = soxr.resample(samples[kept], 1e6, 1e6 + ppm) if ppm else samples[kept]
    return Sound(iter([np.ascontiguousarray(own, np.float32)]))


def placed(*sounds):
    return place(dict(enumerate(sounds)))


def gated(samples):
    return samples * (maximum_filter1d(np.abs(samples), 800) > 0.02)


@pytest.fixture(scope="module")
def people():
    return conversation(150, 3, reverberation_s=0.8).T


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)])
def test_starts_minutes_apart_are_found_by_way_of_a_third_gated_file(people, order):
    starts_s = [0, 130, 20]
    sounds = [
        record(people[0], stop_s=25),
        record(people[1], 130, ppm=-150),
        record(gated(people[2]), 20, 136, ppm=100),
    ]
    (group,) = placed(*(sounds[k] for k in order))
    found_s = [group[k].time(0) / RATE for k in range(3)]
    second = 1 - 150e-6 * order[0]  # starts are counted on the first file's clock
    true_s = [second * (starts_s[k] - starts_s[order[0]]) for k in order]
    assert found_s == pytest.approx(true_s, abs=0.01)
    assert not any(clock.gaps for clock in group.values())


def test_slips_of_any_size_go_to_the_device_that_had_them_and_only_once(people):
    lost = [[(12, 0.005), (38, 1.5)], [(22, 0.002), (29, 0.1), (50, 3)], []]
    (group,) = placed(
        record(people[0], stop_s=66, lost=lost[0]),
        record(people[1], 4, 66, ppm=60, lost=lost[1]),
        record(people[2], stop_s=60, ppm=-300),
    )
    for k, clock in group.items():
        found = [(clock.time(at) / RATE, length / RATE) for at, length in clock.gaps]
        assert len(found) == len(lost[k])
        for (at_s, length_s), (true_at_s, true_length_s) in zip(found, lost[k], strict=True):
            assert at_s == pytest.approx(true_at_s, abs=0.5)
            assert length_s == pytest.approx(true_length_s, abs=0.0005)
    assert [1e6 * (group[k].step - 1) for k in range(3)] == pytest.approx([0, 60, -300], abs=3)


@pytest.mark.parametrize("reverberation_s", [0, 0.3])
def test_a_change_of_talker_is_no_slip(reverberation_s):
    for seconds in 6, 20:
        first, second = conversation(seconds, reverberation_s=reverberation_s, seed=seconds).T
        assert placed(record(first), record(second)) == [{0: Clock(), 1: Clock()}]


def test_sound_that_repeats_after_a_file_has_ended_is_no_slip(people):
    looped = np.tile(people[:, : 8 * RATE], 4)
    (group,) = placed(record(looped[0]), record(looped[1], stop_s=12))
    assert [clock.gaps for clock in group.values()] == [(), ()]


def test_no_offset_is_invented(people):
    hum = 0.01 * np.sin(2 * np.pi * 100 * np.arange(20 * RATE) / RATE)
    sounds = gated(people[0, : 20 * RATE]), people[0, ::-1][: 20 * RATE] + hum, music(20) + hum
    groups = placed(*map(record, (*sounds, np.zeros(RATE), np.ones(3))))
    assert groups == [{k: Clock()} for k in range(5)]


def test_gaps_are_filled_in_any_blocks():
    samples = np.arange(1, 8, dtype=np.float32)
    for n_blocks in 1, 3, 7:
        filled = fill_gaps(np.array_split(samples, n_blocks), [Gap(2, 1), Gap(3, 2)])
        assert np.concatenate(list(filled)).tolist() == [1, 2, 0, 3, 0, 0, 4, 5, 6, 7]
