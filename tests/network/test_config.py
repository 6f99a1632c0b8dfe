from pathlib import Path

import pytest

from dansf_audio.errors import UserError
from dansf_audio.network.config import load_network

NODES = """
[[nodes]]
name = "left"
file = "sound/a.wav"
channels = [3, 1]
[[nodes]]
name = "right"
device = 2
channels = "1-3"
"""


@pytest.fixture
def load(tmp_path):
    def read(top="", last="", encoding="utf-8", nodes=NODES):
        (tmp_path / "net.toml").write_text(f"{top}\n{nodes}{last}\n", encoding)
        network = load_network(tmp_path / "net.toml")
        network.plan()
        return network

    return read


def test_defaults_are_loopback_without_keys_and_paths_count_from_the_file(load, tmp_path):
    network = load()
    left, right = network.nodes
    assert (left.file, left.channels) == (tmp_path / "sound/a.wav", [2, 0])
    assert (right.device, right.channels) == ("2", [0, 1, 2])
    assert [str(left.address), str(right.address)] == ["127.0.0.1:17801", "127.0.0.1:17802"]
    assert not network.encrypted
    assert load(encoding="utf-16") == network


@pytest.mark.parametrize(
    ("written", "meant", "encrypted"),
    [
        ("localhost:9000", "127.0.0.1:9000", False),
        ("tcp://[::1]:9000", "[::1]:9000", False),
        ("192.0.2.7", "192.0.2.7:17802", True),
        ("[2001:db8::1]", "[2001:db8::1]:17802", True),
    ],
)
def test_any_address_but_loopback_needs_keys(load, written, meant, encrypted):
    network = load(last=f'address = "{written}"')
    assert (str(network.nodes[1].address), network.encrypted) == (meant, encrypted)


def test_a_configuration_beside_the_file_lies_under_its_settings(load, tmp_path):
    (tmp_path / "mine.toml").write_text("streams = 1\nrank = 1")
    settings = load('config = "mine.toml"\nsettings = { rank = 2 }').settings
    assert (settings.streams, settings.rank) == (1, 2)


@pytest.mark.parametrize(
    ("top", "last", "words"),
    [
        ("format = 2", "", "upgrade"),
        ("link_delay = 50", "", "did you mean link_delay_ms"),
        ("link_delay_ms = 5", "", "link_delay_ms is 5"),
        ('links = [["left", "rihgt"]]', "", "'rihgt', which does not exist"),
        ("links = []", "", "disconnected"),
        ('links = [["left", "right"]]\ntopology = "line"', "", "keep one"),
        ('listeners = [["left", "rigt"]]', "", "did you mean right"),
        ('settings.outputs = "broadcast"', "", 'use "local"'),
        ('settings.mode = "central"', "", "raw audio"),
        ('settings.target = "front"', "", "one clock"),
        ("settings.direction_deg = 30", "", "no common geometry"),
        ("settings.stream = 3", "", "did you mean streams"),
        ("impairment.loss = 5", "", "loss is 5"),
        ("", 'file = "b.wav"', "either a file or a device"),
        ("", 'address = "pi.local:9000"', "not an IP address"),
        ("", 'address = "0.0.0.0:9000"', "no peer could reach"),
        ("", 'address = "127.0.0.1:70000"', "no peer could reach"),
        ("", 'address = "127.0.0.1:17801"', "two nodes have the address"),
        ("", '[[nodes]]\nname = "LEFT"\nfile = "a"\nchannels = 1', "two nodes are named"),
        ("", '[[nodes]]\nname = "../c"\nfile = "a"\nchannels = 1', "cannot name a node"),
        ("", '[[nodes]]\nname = "c"\nfile = "a"\nchannels = "1,1"', "channel 1 is used twice"),
        ("", '[[nodes]]\nname = "c"\nfile = "a"', "channels is missing"),
    ],
)
def test_a_mistake_is_named(load, top, last, words):
    with pytest.raises(UserError, match=r"net\.toml") as error:
        load(top, last)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("top", "last"),
    [
        *((f"settings.{key} = true", "") for key in ("streams", "rank", "seed", "keep_noise")),
        *((f"{key} = true", "") for key in ("format", "sample_rate", "link_delay_ms")),
        ("settings.edges = [[true, 2]]", ""),
        ("impairment.loss = true", ""),
        ("impairment.jitter_ms = false", ""),
        ("", "play = true"),
        ("", '[[nodes]]\nname = "c"\nfile = "a"\nchannels = true'),
        ("", '[[nodes]]\nname = "c"\nfile = "a"\nchannels = [true, 2]'),
        ("", '[[nodes]]\nname = "c"\ndevice = true\nchannels = 1'),
    ],
)
def test_a_boolean_is_refused_for_a_number(load, top, last):
    with pytest.raises(UserError, match=r"net\.toml.*(True|False|true|false|switch)"):
        load(top, last)


def test_the_example_loads():
    network = load_network(Path(__file__).parents[2] / "networks" / "desk.toml")
    assert len(network.plan().graph.edges) == 3


def test_each_node_has_its_own_playback_and_with_feedback_a_column_for_what_it_plays(load):
    network = load(last='playback = "5-6"')
    assert [node.playback for node in network.nodes] == [None, [4, 5]]
    assert [network.plan(k).layout.playback for k in (0, 1)] == [(), (5, 6)]
    assert load("settings.feedback = true").plan(0).layout.playback == (5,)
    assert load(last='playback = "none"').nodes[1].playback == []
    with pytest.raises(UserError, match="channel 3 is both a microphone and the playback"):
        load(last="playback = 3")
