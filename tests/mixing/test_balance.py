import numpy as np
import pytest

from dansf_audio.mixing.meter import measure

RATE = 16_000
TURNS = [(0, 0.5, 2.2), (1, 3.3, 2.2), (0, 6.1, 2.2), (1, 9.5, 2.2)]  # voice, start, seconds
PAUSE = slice(int(8.7 * RATE), int(9.1 * RATE))


def total(balance):
    return np.concatenate(list(balance.blocks()))[:, 0]


def during(start_s, seconds):
    return slice(round(start_s * RATE), round((start_s + seconds) * RATE))


def spread_lu(samples, turns=TURNS):
    return np.ptp([measure([samples[during(*t[1:]), None]], RATE).loudness_lufs for t in turns])


def unexplained_db(samples, by):
    """What is left of the samples after taking out `by` at one gain."""
    rest = samples - by * (samples @ by) / (by @ by)
    return 10 * np.log10(rest @ rest / (samples @ samples) + 1e-12)


def hiss(seed):
    return np.random.default_rng(seed).normal(0, 1e-4, 12 * RATE)


def listed(*names):
    turns = [(node, *turn[1:]) for turn in TURNS for node in names[turn[0]]]
    return {"turns": [{"node": n, "start_s": at, "end_s": at + s} for n, at, s in turns]}


@pytest.fixture
def people(say):
    """A host, and a guest who is 10 dB quieter and then 16."""
    turns = [say(*turn, gain_db) for turn, gain_db in zip(TURNS, (0, -10, -4, -16), strict=True)]
    return turns[0] + turns[2], turns[1] + turns[3]


@pytest.mark.parametrize("kind", ["one track", "one array", "spread", "a call", "nearest"])
def test_every_turn_has_one_level_and_the_pauses_stay_down(balance, people, kind):
    host, guest = people
    tracks = {
        "one track": [host + guest],
        "one array": [host + guest, np.roll(host, 5) + np.roll(guest, -5)],
        "spread": [host + 0.3 * np.roll(guest, 90), guest + 0.2 * np.roll(host, 90)],
        "a call": [host, guest],
        "nearest": [host + 0.03 * np.roll(guest, 90), guest + 0.03 * np.roll(host, 90)],
    }[kind]
    noisy = {"ab"[k]: track + hiss(k) for k, track in enumerate(tracks)}
    mix = total(balance(listed("a", "b") if kind == "nearest" else {}, **noisy))
    assert spread_lu(mix) < 1.5
    assert mix[PAUSE].std() < 1.05 * sum(noisy.values())[PAUSE].std()
    # A second copy of a voice, or a gain that moves within its turn, would be left over.
    for voice, *span in TURNS:
        assert unexplained_db(mix[during(*span)], people[voice][during(*span)]) < -20


def test_two_nodes_that_keep_one_person_add_that_person_once(balance, people):
    host, guest = people
    tracks = {"a": host + hiss(0), "b": guest + hiss(1), "c": 0.7 * np.roll(host, 60) + hiss(2)}
    mix = total(balance(listed("ac", "b"), **tracks))
    assert spread_lu(mix) < 1.5
    assert unexplained_db(mix[during(0.5, 2.2)], host[during(0.5, 2.2)]) < -25


def test_turns_that_follow_at_once_on_one_track_are_levelled(balance, say):
    turns = [(k % 2, 0.5 + 2.7 * k, 2.6) for k in range(4)]
    assert spread_lu(total(balance(a=sum(say(*t, -10 * t[0]) for t in turns))), turns) < 3


def test_people_who_speak_at_once_are_both_heard(balance, say):
    host, guest = say(0, 1, 9), say(1, 4, 3, -12)
    mix, both = total(balance(a=host + hiss(0), b=guest + hiss(1))), during(4, 3)
    gains, rest, *_ = np.linalg.lstsq(np.c_[host, guest][both], mix[both])
    assert 20 * np.log10(gains[1] / gains[0]) == pytest.approx(12, abs=3)
    assert rest[0] < 0.03 * mix[both] @ mix[both]


def test_a_breath_and_an_unused_microphone_are_not_lifted(balance, people):
    breath = np.zeros(12 * RATE)
    breath[PAUSE] = 50 * hiss(5)[PAUSE]
    mix = total(balance(a=sum(people) + breath + hiss(0), b=3 * hiss(1)))
    assert mix[PAUSE].std() == pytest.approx(breath[PAUSE].std(), rel=0.05)


@pytest.mark.parametrize(("files", "gain"), [([[1], [2], [3]], 1), ([[1], [2, 3]], 0.5)])
def test_music_is_added_as_it_was(balance, people, files, gain):
    chord = sum(np.sin(np.arange(12 * RATE) * step) for step in (0.1, 0.15, 0.2))
    music = chord * np.geomspace(0.1, 0.001, len(chord))
    report = {
        "passed_through": ["b", "c"],
        "nodes": [{"name": name, "channels": [k]} for k, name in enumerate("abc", 1)],
        "inputs": [{"channels": channels} for channels in files],
    }
    alone = total(balance(a=sum(people)))
    mix = total(balance(report, a=sum(people), b=music, c=music[::-1]))
    np.testing.assert_allclose(mix - alone, gain * (music + music[::-1]), atol=1e-6)
