import io
import os
import signal
import struct
import sys
import threading
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest
import soundfile

from dansf_audio.cli.main import run
from dansf_audio.io.audio_files import read_audio
from dansf_audio.io.pipes import PipeReader, PipeWriter
from dansf_audio.io.recorder import WavFormat

CLASSIC = ["--mask", "classic"]


class Pipe(io.BytesIO):
    def seekable(self):
        return False


@pytest.fixture
def feed(monkeypatch):
    def feed(data):
        pipe = Pipe(data) if isinstance(data, bytes) else data
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=pipe))

    return feed


@pytest.fixture
def through(feed, monkeypatch):
    """Pipes bytes through the command, and gives its exit status and what it wrote."""

    def call(data, *options, sink=None):
        feed(data)
        sink = sink or Pipe()
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", SimpleNamespace(buffer=sink))
            return run(["enhance", "-", "--out", "-", *CLASSIC, *options]), sink

    return call


@pytest.mark.parametrize("stated", [None, 0, 800, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_a_stream_equals_the_files_whatever_its_header_states(cli, through, noise_file, stated):
    data = bytearray(noise_file("a.wav").read_bytes())
    cli("enhance", "a.wav", "--stereo", *CLASSIC)
    if stated is None:
        data += b"iXML" + struct.pack("<I", 9000) + b"x" * 9000
    else:
        struct.pack_into("<I", data, data.index(b"data") + 4, stated)
    status, sink = through(bytes(data))
    samples, rate = soundfile.read(io.BytesIO(sink.getvalue()), dtype="float32")
    assert (status, rate) == (0, 8000)
    np.testing.assert_array_equal(samples, read_audio("out/a/stereo.wav")[0])


def test_raw_in_and_integers_out_and_clipping_is_named(through, capsys):
    loud = np.random.default_rng(0).normal(0, 20, (4000, 3)).astype("<f4").tobytes()
    nodes = ["--node=1", "--node=2", "--node=3"]
    _, sink = through(loud, "--raw", "f32le:8000:3", "--format", "wav16", *nodes)
    info = soundfile.info(io.BytesIO(sink.getvalue()))
    assert (info.frames, info.channels, info.subtype) == (4000, 3, "PCM_16")
    with av.open(io.BytesIO(sink.getvalue())) as container:
        layout = container.streams.audio[0].codec_context.layout
    assert layout.name == "3.0"  # and not 2.1, with a subwoofer
    assert capsys.readouterr().err.count("is clipped: turn the input down") == 1


def test_a_redirected_stream_gets_its_true_length(through, noise_file, tmp_path):
    with (tmp_path / "b.wav").open("wb") as file:
        through(noise_file("a.wav").read_bytes(), sink=file)
    samples, _, warnings = read_audio(tmp_path / "b.wav")
    assert (samples.shape, warnings) == ((8000, 2), [])


@pytest.mark.parametrize(("data", "message"), [(b"", "is empty"), (b"fLaC" * 99, "--raw")])
def test_what_is_not_wav_is_refused(through, capsys, data, message):
    status, sink = through(data)
    assert (status, sink.getvalue(), message in capsys.readouterr().err) == (2, b"", True)


def test_a_terminal_gets_no_audio(through, noise_file):
    terminal = Pipe()
    terminal.isatty = lambda: True
    assert through(noise_file("a.wav").read_bytes(), sink=terminal)[0] == through(terminal)[0] == 2
    assert terminal.getvalue() == b""


def test_memory_does_not_grow(through):
    sink, peaks = Pipe(), []
    sink.write = len
    for seconds in (1, 2, 10):
        data = np.random.default_rng(0).bytes(seconds * 32_000)
        tracemalloc.start()
        assert through(data, "--raw", "s32le:8000:1", sink=sink)[0] == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 4 * 32_000


def test_a_closed_pipe_ends_it_quietly(spawn, noise_file):
    with noise_file("a.wav", channels=2, seconds=30).open("rb") as file:
        options = ["--node=1", "--node=2", *CLASSIC]
        process = spawn("enhance", "-", "--out", "-", *options, stdin=file, text=False)
    assert process.stdout.read(4) == b"RIFF"
    process.stdout.close()
    lines = [line for line in process.stderr if not line.startswith(b"Compiling")]
    assert (process.wait(), lines) == (141, [])


def test_a_stream_into_a_folder_is_kept_on_ctrl_c_and_never_skipped(cli, feed, noise_file):
    data = noise_file("a.wav", seconds=5).read_bytes()

    class Interrupted(Pipe):
        def read(self, size):
            if self.tell() < 100 < self.tell() + size:
                signal.raise_signal(signal.SIGINT)
            return super().read(size)

    feed(Interrupted(data))
    assert cli("enhance", "-", *CLASSIC).status == 0
    assert 0 < soundfile.info(Path("out/stdin/node1.wav")).frames < 40_000
    feed(data)
    assert "another input" in cli("enhance", "-", *CLASSIC).refusal


def test_a_whole_take_passes_through_pipes(cli, through, noise_file):
    data = noise_file("a.wav", channels=2, seconds=0.5).read_bytes()
    cli("enhance", "a.wav", "--stereo", "--config", "studio", *CLASSIC)
    status, sink = through(data, "--config", "studio")
    samples, _ = soundfile.read(io.BytesIO(sink.getvalue()), dtype="float32")
    assert status == 0
    np.testing.assert_array_equal(samples, read_audio("out/a/stereo.wav")[0])


def test_short_writes_lose_nothing(through, noise_file):
    class Short(Pipe):
        def write(self, data):
            return super().write(data[:1001])

    data = noise_file("a.wav").read_bytes()
    status, sink = through(data, sink=Short())
    assert (status, sink.getvalue()) == (0, through(data)[1].getvalue())


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_disk_that_fills_in_the_last_write_is_an_error(
    spawn, through, noise_file, tmp_path, unbuffered
):
    resource = pytest.importorskip("resource")
    room = len(through(noise_file("a.wav").read_bytes())[1].getvalue()) - 10
    with (tmp_path / "b.wav").open("wb") as file:
        process = spawn(
            *("enhance", "a.wav", "--out", "-", *CLASSIC),
            stdout=file,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered, "PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        )
    assert process.stderr.readlines()[-1] == "error: File too large\n"
    assert process.wait() == 1


@pytest.mark.skipif(os.name != "posix", reason="needs pipes that do not block")
def test_pipes_that_do_not_block_lose_nothing():
    sound = np.random.default_rng(0).normal(0, 0.1, (100_000, 2)).astype(np.float32)
    read_end, write_end = os.pipe()
    for end in read_end, write_end:
        os.set_blocking(end, False)

    def send():
        with os.fdopen(write_end, "wb") as pipe:
            PipeWriter(pipe, WavFormat(8000, 2)).write(sound)

    threading.Timer(0.05, send).start()
    with os.fdopen(read_end, "rb") as pipe:
        np.testing.assert_array_equal(np.concatenate(list(PipeReader(pipe).blocks())), sound)


def test_a_stream_of_too_many_channels_or_a_second_track_is_refused(through, capsys):
    assert through(WavFormat(8000, 1025, 16).header(None) + bytes(4100))[0] == 2
    assert "has 1025 channels" in capsys.readouterr().err
    assert through(WavFormat(8000, 2, 16).header(None) + bytes(400), "--audio-track", "2")[0] == 2
    assert "no audio track 2" in capsys.readouterr().err
