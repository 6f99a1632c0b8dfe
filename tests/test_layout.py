import pytest

from dansf_audio import Layout, UserError


def test_the_first_two_nodes_are_a_listener_unless_told():
    assert [Layout([[0], [1], [2]]).partner(k) for k in range(3)] == [1, 0, None]
    assert Layout([[0], [1]], listeners=()).partner(0) is None
    assert Layout([[0, 1]]).partner(0) is None


def test_nodes_named_left_and_right_are_the_ears_in_any_order():
    assert Layout([[0], [1], [2]], ["Right", "phone", "left"]).listeners == ((2, 0),)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nodes": []}, "no channels"),
        ({"nodes": [[0], []]}, "no channels"),
        ({"nodes": [[-1]]}, "count from 1"),
        ({"nodes": [[0, 1], [1]]}, "channel 2 is used twice"),
        ({"nodes": [range(65)]}, "past the limit"),
        ({"nodes": [[k] for k in range(33)]}, "past the limit"),
        ({"nodes": [[0], [1]], "names": ["a"]}, "one entry per node"),
        ({"nodes": [[0], [1]], "names": ["a", "A"]}, "two nodes are named"),
        ({"nodes": [[0], [1]], "listeners": [(0, 0)]}, "two different nodes"),
        ({"nodes": [[0], [1]], "positions": [(0, 0, 0)]}, "channel 2 has no position"),
        ({"nodes": [[0, 1]], "playback": [1]}, "channel 2 is both"),
        ({"nodes": [[0]], "playback": [-1]}, "count from 1"),
        ({"nodes": [[0]], "playback": [1, 1]}, "different channels"),
        ({"nodes": [[0]], "positions": [(0, float("nan"), 0)]}, "is no position"),
        ({"nodes": [[0]], "positions": [(0, 0, 0)], "talkers": [(1, 2)]}, "is no position"),
    ],
)
def test_a_wrong_layout_is_refused(arguments, message):
    with pytest.raises(UserError, match=message):
        Layout(**arguments)
