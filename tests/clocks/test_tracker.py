import numpy as np
import pytest
import soxr

from dansf_audio.clocks.tracker import ClockTracker
from dansf_audio.dsp.ring import Ring


def two_microphones(rate, seconds, seed=0):
    """One source, 3 dB below each microphone's own noise."""
    sound = np.random.default_rng(seed).standard_normal((seconds * rate, 3))
    return (sound[:, :2] + 0.7 * sound[:, 2:]).astype(np.float32).T


def follow(own, peer, rate, guess=None):
    tracker, rings, jumps = ClockTracker(rate, guess), [Ring(8 * rate, 1) for _ in "ab"], 0
    for start in range(0, min(len(own), len(peer)), rate // 4):
        for ring, signal in zip(rings, (own, peer), strict=True):
            ring.write(signal[start : start + rate // 4, None])
        jumps += tracker.update(*rings)
    return tracker, jumps


@pytest.mark.parametrize(
    ("rate", "start_s", "ppm"), [(8000, 2, 200), (16_000, -2, -400), (44_100, 0.5, 20)]
)
def test_offset_and_drift_are_found(rate, start_s, ppm):
    own, peer = two_microphones(rate, 10)
    own, peer = own[max(round(-start_s * rate), 0) :], peer[max(round(start_s * rate), 0) :]
    tracker, jumps = follow(own, soxr.resample(peer, 1e6, 1e6 + ppm), rate)
    assert jumps == 1
    assert 1e6 * tracker.drift == pytest.approx(ppm, abs=1.5)
    truth = (8 - start_s) * (1 + 1e-6 * ppm)
    assert tracker.peer_index(8 * rate) / rate == pytest.approx(truth, abs=0.002)


def test_a_guess_within_the_sound_s_travel_time_is_kept_exactly():
    own, peer = two_microphones(8000, 6)
    tracker, jumps = follow(own, peer[50:], 8000, guess=0.0)
    assert (tracker.found, jumps, tracker.peer_index(12_345)) == (True, 0, 12_345)


def test_lost_samples_are_followed_and_the_drift_is_kept():
    own, peer = two_microphones(8000, 12)
    peer = np.delete(soxr.resample(peer, 1e6, 1e6 + 100), slice(32_000, 33_000))
    tracker, jumps = follow(own, peer, 8000)
    assert jumps == 2
    assert tracker.peer_index(90_000) == pytest.approx(89_009, abs=10)
    assert 1e6 * tracker.drift == pytest.approx(100, abs=2)


@pytest.mark.parametrize("kind", ["silence", "unrelated", "periodic"])
def test_nothing_is_found_where_nothing_can_be_told(kind):
    own = two_microphones(8000, 7)[0]
    if kind == "periodic":
        own = np.resize(own[:801], len(own))
    peer = {"silence": 0 * own, "unrelated": two_microphones(8000, 7, 1)[0], "periodic": own[300:]}
    tracker, _ = follow(own, peer[kind], 8000)
    assert not tracker.known
