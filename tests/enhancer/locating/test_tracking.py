import pytest

from dansf_audio.enhancer.locating.array_model import wrapped
from dansf_audio.enhancer.locating.localisation import Peak
from dansf_audio.enhancer.locating.tracking import Tracker


def hear(tracker, *spans):
    """Each span is a number of updates, and then the azimuths heard in them."""
    for count, *azimuths in spans:
        for _ in range(count):
            talkers = tracker.update([Peak(azimuth, 30.0) for azimuth in azimuths])
    return talkers


def test_talkers_keep_their_numbers_across_pauses():
    talkers = hear(Tracker(), (10, 0), (3,), (10, 30), (600,), (5, 4))
    assert [(t.number, round(t.azimuth_deg), t.speaking) for t in talkers] == [
        (1, 4, True),
        (2, 30, False),
    ]


def test_a_walker_is_followed_round_the_back_through_a_pause_and_past_a_silent_talker():
    walk = [(1, wrapped(120 + 3 * k)) if not 10 < k < 22 else (1,) for k in range(60)]
    first, second = hear(Tracker(), (10, -110), (30,), *walk)
    assert (first.azimuth_deg, second.azimuth_deg) == pytest.approx((-110, -63), abs=3)


def test_a_stray_peak_or_a_steady_reflection_is_no_talker():
    tracker = Tracker()
    assert hear(tracker, (2, 50), (20,), (2, 50), (1, -90)) == ()
    for _ in range(100):
        talkers = tracker.update([Peak(0, 60.0), Peak(120, 10.0)])
    assert len(talkers) == 1


def test_the_longest_silent_is_forgotten_unless_kept():
    tracker = Tracker()
    tracker.kept = 1
    talkers = hear(tracker, *((5, wrapped(32 * k)) for k in range(11)))
    assert [talker.number for talker in talkers] == [1, *range(4, 12)]
