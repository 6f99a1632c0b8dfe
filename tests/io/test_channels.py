import pytest

from dansf_audio import UserError
from dansf_audio.io.arrays import find_array
from dansf_audio.io.channels import choose_layout, describe_layout, parse_nodes, parse_playback


def test_nodes_keep_their_order_and_names():
    layout = parse_nodes(["3, 1", "côté=4-6,9", "8-7"])
    assert layout.nodes == ((2, 0), (3, 4, 5, 8), (7, 6))
    assert layout.names == ("node1", "côté", "node3")
    assert describe_layout(layout) == "--node 3,1 --node côté=4-6,9 --node 8,7"


@pytest.mark.parametrize(
    ("specs", "message"),
    [
        (["0,1"], "count from 1"),
        (["1,2", "2"], "channel 2 is used twice"),
        (["1,"], "is no channel"),
        (["left"], "is no channel"),
        (["1-999999999"], "no channel 999999999"),
        (["1-65"], "past the limit"),
        (["node2=1", "2"], "two nodes are named"),
        *(
            ([f"{name}=1"], "cannot name")
            for name in ("", "../a", "a\\b", "NUL", "a\nb", "é" * 150)
        ),
    ],
)
def test_wrong_nodes_are_refused(specs, message):
    with pytest.raises(UserError, match=message):
        parse_nodes(specs)


@pytest.mark.parametrize(
    ("n_channels", "devices", "sizes"),
    [
        (1, (), [1]),
        (2, (), [1, 1]),
        (3, (), [2, 1]),
        (6, (), [3, 3]),
        (10, (), [4, 3, 3]),
        (64, (), [4] * 16),
        (4, (1, 1, 1, 1), [2, 2]),
        (6, (2, 1, 3), [2, 1, 3]),
    ],
)
def test_the_default_split_uses_every_channel_in_order(n_channels, devices, sizes):
    nodes = choose_layout(n_channels, "a.wav", devices=devices).nodes
    assert list(map(len, nodes)) == sizes
    assert sum(nodes, ()) == tuple(range(n_channels))


def test_a_wide_file_needs_a_choice():
    with pytest.raises(UserError, match="65 channels, past the limit"):
        choose_layout(65, "a.wav")
    assert choose_layout(200, "a.wav", parse_nodes(["1", "200"])).nodes == ((0,), (199,))


def test_the_playback_is_no_microphone_of_the_default_split():
    layout = choose_layout(5, "take.wav", playback=parse_playback("1"))
    assert (layout.nodes, layout.playback) == (((1, 2), (3, 4)), (0,))
    assert choose_layout(4, "take", devices=[2, 2], playback=[2, 3]).nodes == ((0,), (1,))


def test_a_preset_brings_its_playback_unless_told_or_cut_short():
    array = find_array("respeaker-usb")
    assert choose_layout(6, "take.wav", array=array).playback == (5,)
    assert choose_layout(5, "take.wav", array=array).playback == ()
    assert choose_layout(6, "take.wav", array=array, playback=parse_playback("none")).playback == ()


def test_the_playback_may_follow_the_channels_of_an_array_file(tmp_path):
    (tmp_path / "pair.toml").write_text("positions = [[0, 0, 0], [0, 0.1, 0]]")
    array = find_array(str(tmp_path / "pair.toml"))
    assert choose_layout(4, "take.wav", array=array, playback=[2, 3]).playback == (2, 3)


@pytest.mark.parametrize(
    ("nodes", "playback", "message"),
    [
        ([], "3", "no channel 3: give --playback"),
        ([], "1,2", "no channel but the playback"),
        ([], "0", "count from 1"),
        (["1,2"], "2", "channel 2 is both"),
    ],
)
def test_a_wrong_playback_is_refused(nodes, playback, message):
    with pytest.raises(UserError, match=message):
        choose_layout(2, "take.wav", parse_nodes(nodes), playback=parse_playback(playback))
