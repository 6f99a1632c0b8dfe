import pytest

from dansf_audio.errors import UserError
from dansf_audio.inputs.options import JobOptions
from dansf_audio.io.channels import parse_nodes
from dansf_audio.io.devices import Device
from dansf_audio.layout import Layout
from dansf_audio.live import routing
from dansf_audio.settings import Settings

LAPTOP = Device(0, "default", "ALSA", 32, 32, 44_100, ("input", "output"))


@pytest.fixture
def plugged(monkeypatch):
    def choose(name, inputs, *nodes, query=None, rate=None, **options):
        devices = [LAPTOP, Device(1, f"{name} (hw:1,0)", "ALSA", inputs, 0, 48_000)]
        monkeypatch.setattr(routing, "list_devices", lambda: devices)
        monkeypatch.setattr(routing, "choose_rate", lambda *asked: min(asked[-1] or 48_000, 48_000))
        return routing.device_input(query, JobOptions(nodes=parse_nodes(nodes), **options), rate)

    return choose


def test_a_known_array_is_chosen_and_brings_its_preset(plugged):
    found = plugged("reSpeaker XVF3800", 6)
    assert (found.n_channels, found.sample_rate, found.default_split) == (6, 16_000, False)
    assert found.layout.nodes == ((4, 5), (3, 2))


def test_a_loopback_channel_is_named_and_left_out(plugged):
    found = plugged("ReSpeaker 4 Mic Array", 6, "2,3", "4-6")
    assert found.layout.nodes == ((1, 2), (3, 4))
    assert "channel 6 of the ReSpeaker USB v2 is a loopback" in found.warnings[0]


@pytest.mark.parametrize(
    ("playback", "feedback", "columns"),
    [(None, False, (5,)), ((), False, ()), (None, True, (6, 7)), ((5,), True, (5,))],
)
def test_the_playback_is_the_flags_the_presets_or_what_plays(plugged, playback, feedback, columns):
    settings = Settings(feedback=feedback)
    found = plugged("ReSpeaker 4 Mic Array", 6, playback=playback, settings=settings)
    assert routing.with_loopback(found, LAPTOP).playback == columns


def test_an_alias_is_opened_up_to_its_playback_channel(plugged):
    found = plugged("webcam", 1, playback=(2,))
    assert (found.n_channels, found.layout.nodes, found.layout.playback) == (3, ((0,), (1,)), (2,))


def test_a_sound_servers_alias_is_not_taken_for_32_microphones(plugged):
    found = plugged("webcam", 1)
    assert (found.name, found.n_channels) == ("default", 2)
    assert "hw:" in found.warnings[0]


@pytest.mark.parametrize(
    ("device", "options", "words"),
    [
        (("ReSpeaker 4 Mic Array", 1), {}, "1 input channel, .* needs 6: .*firmware"),
        (("ReSpeaker 4 Mic Array", 0), {}, "0 input channels, .* needs 6: another program"),
        (("webcam", 1), {"query": "web"}, "1 input channel, but 2 are needed.*firmware"),
        (("card", 2, "1-3", "4-6"), {"query": "card"}, "2 input channels, but 6 are needed"),
        (("card", 4), {"query": "card", "rate": 96_000}, "use --rate 48000"),
    ],
)
def test_refusals(plugged, device, options, words):
    with pytest.raises(UserError, match=words):
        plugged(*device, **options)


def test_chosen_ears_become_the_first_listener():
    layout = Layout([[0], [1], [2]], ["a", "b", "Table"])
    assert routing.choose_ears(layout, None)[1] == (0, 1)
    moved, ears = routing.choose_ears(layout, "table, 1")
    assert moved.listeners == (ears,) == ((2, 0),)
    assert routing.choose_ears(Layout([[0, 1]]), None)[1] == (0, 0)
