import numpy as np
import pytest

from dansf_audio import Layout, Settings
from dansf_audio.enhancer import studio
from dansf_audio.enhancer.separation.separator import TalkerSeparator
from dansf_audio.enhancer.separation.survey import Survey


def separate(mixture, nodes, rate=8000, block=100_000, **keys):
    arguments = rate, Layout(nodes), Settings(target="each", **keys)
    survey = Survey(*arguments)
    survey.add(mixture)
    separator = TalkerSeparator(*arguments, survey.finish())
    blocks = [separator.process(mixture[k : k + block]) for k in range(0, len(mixture), block)]
    return np.concatenate([*blocks, separator.flush()]), separator


def snr_db(tracks, alone):
    return 10 * np.log10(np.sum(alone**2, axis=0) / np.sum((tracks - alone) ** 2, axis=0))


@pytest.fixture(scope="module")
def turns(seat):
    return [(0, seat(70), 0.1, 2.6), (1, seat(-60), 1.4, 3.9)]


@pytest.mark.parametrize(
    ("nodes", "rate", "keys"),
    [
        ([[0, 1], [2, 3]], 22_050, {"lookahead_ms": 5}),
        ([[0, 1, 2], [3, 4, 5]], 8000, {}),
        ([[0], [1], [2], [3]], 8000, {"topology": "line", "link_delay_ms": 20, "link_loss": 0.01}),
        ([[0, 1], [2, 3]], 8000, {"link_kbps": 200}),
        ([[0, 1], [2, 3]], 8000, {"mask": "classic", "problem": "lcmv", "mode": "central"}),
    ],
)
def test_two_people_are_separated_where_they_overlap(meeting, ring, turns, nodes, rate, keys):
    mixture, alone = meeting(ring(sum(map(len, nodes))), turns, rate)
    tracks, separator = separate(mixture, nodes, rate, **keys)
    assert tracks.shape == (len(mixture), 2)
    both = slice(round(1.4 * rate), round(2.6 * rate))
    assert min(snr_db(tracks[both], alone[both, :2])) > 7
    assert [turn.node for turn in separator.turns()] == [0, 1]


def test_a_dead_first_microphone_and_broken_samples_do_little_harm(meeting, ring, turns):
    mixture, alone = meeting(ring(4), turns)
    mixture = np.hstack([np.zeros((len(mixture), 1), np.float32), mixture])
    mixture[500, 2], mixture[900, 3] = np.nan, np.inf
    tracks, _ = separate(mixture, [[0, 1, 2], [3, 4]])
    assert min(snr_db(tracks, alone[:, :2])) > 7


def test_all_nodes_adapt_where_links_compress_and_every_pass_is_counted(meeting, ring, turns):
    mixture, _ = meeting(ring(6), turns)
    for link in separate(mixture, [[0, 1, 2], [3, 4, 5]])[1].traffic():
        assert link.streams == 2
        assert link.raw_numbers == pytest.approx(3 * len(mixture), rel=0.02)
        assert link.audio_numbers == pytest.approx(4 * 2 * len(mixture), rel=0.1)
        assert (link.side_numbers > 0) == (link.sender == 0)


def test_a_microphone_that_no_link_carries_changes_nothing(meeting, ring, turns):
    mixture, _ = meeting(ring(4), turns)
    tracks, _ = separate(mixture, [[0, 1, 2], [3]], mode="local")
    mixture[:, 3] = mixture[::-1, 0]
    assert np.array_equal(separate(mixture, [[0, 1, 2], [3]], block=999, mode="local")[0], tracks)


def test_tracks_keep_their_people_across_segments(meeting, ring, seat, monkeypatch):
    monkeypatch.setattr(studio, "_SEGMENT_S", 2.5)
    monkeypatch.setattr(studio, "_MARGIN_S", 0.2)
    turns = [(0, seat(70), 0.1, 1.9), (1, seat(-60), 3.2, 4.7), (0, seat(75), 8.1, 9.7)]
    mixture, alone = meeting(ring(4), turns)
    tracks, separator = separate(mixture, [[0, 1], [2, 3]])
    assert min(snr_db(tracks, alone[:, :2])) > 12
    assert not tracks[:18_000, 1].any()
    assert [turn.node for turn in separator.turns()] == [0, 1, 0]
