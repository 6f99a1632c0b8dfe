"""A session on a simulated sound card, which runs as the view waits for keys."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from dansf_audio.io.device_streams import StreamStopped
from dansf_audio.io.devices import Device
from dansf_audio.layout import Layout
from dansf_audio.live import device_plan, monitor
from dansf_audio.live.routing import LiveInput
from dansf_audio.live.session import LiveOptions, Session
from dansf_audio.realtime import playback
from dansf_audio.settings import Settings

RATE, BLOCK = 8000, 200
CARD = Device(0, "card (hw:0,0)", "ALSA", 4, 2, RATE)
NOISE = np.random.default_rng(0).normal(0, 0.02, (3 * RATE, 4)).astype(np.float32)


@pytest.fixture
def play(monkeypatch):
    """Gives what was played and the warnings. `leak` of the output reaches the microphones."""

    def run(sound, keys="", leak=0.0, output=CARD, feedback=False):
        card = SimpleNamespace(block_size=BLOCK, buffer_s=0.0, dropouts=0)
        card.start = card.check = card.close = lambda: None
        played, warnings = [np.zeros((BLOCK, 2), np.float32)], []

        def open_card(callback, rate, **ports):
            card.callback = callback  # the input's comes last
            return card

        def wait(seconds):
            for _ in range(4):
                first = (len(played) - 1) * BLOCK % len(sound)
                heard = sound[first : first + BLOCK] + np.float32(leak) * played[-1][:, :1]
                played.append(np.empty((BLOCK, 2), np.float32))
                card.callback(heard, played[-1])
                while session._enhancer.adapt():
                    pass
            return keys if len(played) == 5 else ""

        monkeypatch.setattr(device_plan, "DeviceStream", open_card)
        monkeypatch.setattr(playback, "choose_rate", lambda *asked: RATE)
        monkeypatch.setattr(monitor, "time", SimpleNamespace(monotonic=lambda: len(played) / 40))
        settings = Settings(mask="classic", lookahead_ms=5, feedback=feedback)
        layout = Layout([[0, 1], [2, 3]])
        source = LiveInput("card", CARD, RATE, 4, layout, settings, None, False, [], feedback)
        session = Session(source, output, LiveOptions(seconds=len(sound) / RATE - 0.2))
        session._engine.adaptation.start = lambda: None
        warnings += session.startup_warnings()
        session.run(SimpleNamespace(keys=wait, warn=warnings.append, show=lambda reading: None))
        return np.concatenate(played[1:]), warnings

    return run


def test_it_warns_of_feedback_first_and_mutes_a_howl(play):
    hum = 0.05 * np.sin(2 * np.pi * 1000 * np.arange(len(NOISE)) / RATE, dtype=np.float32)
    played, warnings = play(NOISE / 10 + hum[:, None], keys=" ", leak=1.3)
    assert "use headphones, or add --feedback" in warnings[0]
    assert any("muted" in line and "--feedback" in line for line in warnings)
    assert np.abs(played).max() > 0.7
    assert not played[-1000:].any()


def test_with_feedback_even_the_raw_sound_does_not_howl(play):
    played, warnings = play(np.tile(NOISE[:, :1], 4), keys=" ", leak=3, feedback=True)
    assert not any("feedback" in line for line in warnings)
    assert played[-RATE // 2 :].std() == pytest.approx(NOISE.std(), rel=0.2)


def test_it_stops_when_a_sound_server_may_have_moved_the_output(play, monkeypatch):
    cards = [{"card0"}, {"card0", "card1", "card2"}, {"card0", "card1"}]
    monkeypatch.setattr("dansf_audio.io.device_streams.sound_cards", cards.pop)
    with pytest.raises(StreamStopped, match="unplugged"):
        play(NOISE, output=Device(1, "default", "ALSA", 32, 32, RATE))
    assert not cards


def test_raw_follows_a_dead_reference_and_the_channel_is_named_once(play):
    sound = NOISE * np.float32([0, 1, 1, 1])
    played, warnings = play(sound, keys=" ")
    np.testing.assert_array_equal(played[RATE + 40 : 2 * RATE + 40], sound[RATE : 2 * RATE, 1:3])
    assert [line[:17] for line in warnings[1:]] == ["channel 1 is dead"]


def test_no_strength_leaves_the_noise(play):
    levels = [play(NOISE, keys)[0][-4000:].std() for keys in ("", "[" * 10)]
    assert levels[0] < 0.01
    assert levels[1] == pytest.approx(0.02, rel=0.1)


def test_a_key_says_why_no_talker_can_be_chosen(play):
    assert "needs the microphones' positions" in play(NOISE[:RATE], keys="t")[1][-1]


NO_KERNEL = """
import sys
from numba.core.dispatcher import Dispatcher
from dansf_audio.cli.main import run
from dansf_audio.live.session import Session

def watched(session, view, run=Session.run):
    load, wait = Dispatcher.compile, view.keys
    Dispatcher.compile = lambda *kernel: (print("loaded", kernel), load(*kernel))[1]
    view.keys = lambda seconds: [*wait(seconds), *"k[1+"]
    run(session, view)

Session.run = watched
sys.exit(run(sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        (["--dereverb", "--streams", "1"], "keeping talker 1"),
        (["--link-kbps", "64", "--mask", "classic"], "leave out link_kbps"),
    ],
)
def test_no_kernel_is_loaded_while_the_sound_runs(ring_file, tmp_path, options, shown):
    """In a process of its own, since this one has loaded them all."""
    path = ring_file([(90, 0.3, 2.5)], seconds=3.2, voiced=True)
    sound, rate = soundfile.read(path)
    sound[:2000], sound[-9000:-5000, 2:] = 0, 0
    soundfile.write(path, sound, rate)
    live = ["live", "--input", path, "--array", "ring.toml", "--output", "none", *options]
    done = subprocess.run(
        [sys.executable, "-c", NO_KERNEL, *live], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "loaded" in done.stdout) == (0, False), done.stdout + done.stderr
    assert shown in done.stderr
