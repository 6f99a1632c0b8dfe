"""What all tests share: one BLAS thread, the reference data, and the command line."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

# The tests that get the marker `versions`, by the start of their names. They cover every format and
# command. CI runs them twice more, and compiles their kernels each time, so keep them few.
VERSION_TESTS = (
    "tests/batch/test_mix.py::test_a_video_keeps",
    "tests/batch/test_outputs.py",
    "tests/batch/test_pipe.py::test_raw_in_and_integers_out",
    "tests/cli/test_convergence.py::test_the_files_hold",
    "tests/cli/test_devices.py",
    "tests/cli/test_enhance.py::test_a_folder_with_mono_video",
    "tests/cli/test_enhance.py::test_align_reports",
    "tests/cli/test_evaluate.py::test_a_room_is_compared",
    "tests/cli/test_live.py::test_a_room_brings_its_nodes",
    "tests/cli/test_locate.py::test_a_line_says",
    "tests/cli/test_main.py::test_version_and_usage",
    "tests/cli/test_node.py::test_a_node_alone",
    "tests/cli/test_simulate.py::test_the_files_hold",
    "tests/enhancer/masks/test_neural.py::test_noise_alone",
    "tests/io/formats/",
    "tests/io/test_audio_files.py",
    "tests/io/test_configurations.py",
    "tests/io/test_portaudio.py",
    "tests/io/test_recorder.py",
    "tests/mixing/test_meter.py",
    "tests/simulation/test_room.py::test_every_built_in_room_can_be_heard[walking]",
    "tests/simulation/test_sofa.py",
)


def pytest_ignore_collect(collection_path, config):
    """With `-m versions`, spare the time that importing all other test files takes."""
    if config.option.markexpr != "versions" or not collection_path.match("test_*.py"):
        return None
    name = collection_path.relative_to(config.rootpath).as_posix()
    return None if name.startswith(tuple(each.split("::")[0] for each in VERSION_TESTS)) else True


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for start in VERSION_TESTS:
        found = [item for item in items if item.nodeid.startswith(start)]
        if not found and config.option.markexpr == "versions" and not config.option.file_or_dir:
            raise pytest.UsageError(f"there is no test {start}: update VERSION_TESTS")
        for item in found:
            item.add_marker("versions")


class Done(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def refusal(self):
        """The error, checked to be one line with exit status 2."""
        assert self.status == 2, self
        errors = [line for line in self.err.splitlines() if line.startswith("error: ")]
        assert errors == self.err.splitlines()[-1:] != [], self.err
        return errors[0]


@pytest.fixture(scope="session")
def shared():
    """The folder of reference recordings, which is not part of the project."""
    folder = os.environ.get("DANSF_SHARED")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the reference recordings: set DANSF_SHARED to their folder")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """`cli("enhance", path)` runs the command in this process, in `tmp_path`."""
    from dansf_audio.cli.main import run

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Done(status, *capsys.readouterr())

    return call


@pytest.fixture
def spawn(tmp_path):
    """`spawn("enhance", path)` starts the command as a process, in `tmp_path`; gives its Popen."""
    processes = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-m", "dansf_audio", *map(str, arguments)]
        if os.name == "posix":  # tests that run in the background would hand down an ignored Ctrl-C
            options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        processes.append(subprocess.Popen(command, **{"cwd": tmp_path, **pipes, **options}))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


class Literal:
    """Random inputs and slow, literal results, which the compiled paths must equal."""

    def __init__(self, seed):
        import numpy as np

        self.seed, self.rng = seed, np.random.default_rng(seed)

    def normal(self, *shape):
        return (self.rng.standard_normal(shape) + 1j * self.rng.standard_normal(shape)).astype("c8")

    def covariance(self, size, n_bins):
        """(bins, size, size)."""
        frames = self.normal(n_bins, size, 4 * size)
        return frames @ frames.conj().mT / (8 * size)

    @staticmethod
    def tiled(matrices):
        """(bins, rows, columns) in the form of `dsp.hermitian`."""
        import numpy as np

        from dansf_audio.dsp.simd import LANES

        tiles = matrices.reshape(-1, LANES, *matrices.shape[1:])
        return np.stack([tiles.real, tiles.imag]).transpose(1, 3, 4, 0, 2).astype(np.float32, "C")

    @staticmethod
    def error(found, wanted):
        return float((abs(found - wanted) ** 2).sum() / (abs(wanted) ** 2).sum()) ** 0.5

    @staticmethod
    def convolved(taps, signals):
        """(outputs, samples), without delay."""
        import numpy as np

        def one(row, values):
            return np.convolve(signals[row], values[::-1])[taps.lookahead :][: signals.shape[1]]

        return np.array([sum(map(one, taps.rows, output)) for output in taps.values])


@pytest.fixture(params=range(3))
def literal(request):
    return Literal(request.param)


@pytest.fixture
def noise_file(tmp_path):
    """`noise_file("a/take.wav")` writes noise under `tmp_path`, different for each name."""
    import numpy as np
    import soundfile

    def write(name, channels=4, seconds=1.0, rate=8000, **options):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        random = np.random.default_rng(list(os.fsencode(name)))
        samples = 0.1 * random.standard_normal((round(seconds * rate), channels))
        soundfile.write(path, samples, rate, **options)
        return path

    return write


@pytest.fixture
def encode(tmp_path):
    """`encode("a.m4a", "aac", samples)` writes each (samples, channels) as a track, at 16 kHz."""
    import av
    import numpy as np

    def write(name, codec, *tracks, rate=16_000, timecode=None, options=None, tags=()):
        path = tmp_path / name
        with av.open(f"file:{path}", "w", options=options) as container:
            container.metadata.update(tags)
            layouts = [{1: "mono", 2: "stereo", 6: "5.1"}[track.shape[1]] for track in tracks]
            streams = [container.add_stream(codec, rate, layout=layout) for layout in layouts]
            if timecode:
                container.metadata["timecode"] = timecode
                video = container.add_stream("mpeg4", 25, width=16, height=16)
                picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
                container.mux([*video.encode(picture), *video.encode(picture), *video.encode()])
            for stream, layout, track in zip(streams, layouts, tracks, strict=True):
                frame = av.AudioFrame.from_ndarray(np.float32(track).reshape(1, -1), "flt", layout)
                frame.sample_rate, frame.pts = rate, 0
                container.mux([*stream.encode(frame), *stream.encode()])
        return path

    return write


@pytest.fixture
def bwf_file(tmp_path):
    """`bwf_file("a.wav", start_s=60)` writes noise at 8 kHz, with timecode and track names."""
    from contextlib import closing
    from fractions import Fraction

    import numpy as np

    from dansf_audio.io.formats.metadata import Metadata
    from dansf_audio.io.recorder import WavRecorder

    def write(name, start_s=None, seconds=1.0, names=(), samples=None, date="", fields=()):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if samples is None:
            shape = round(seconds * 8000), len(names) or 1
            samples = np.random.default_rng(list(name.encode())).normal(0, 0.1, shape)
        path.unlink(missing_ok=True)
        start_s = None if start_s is None else Fraction(start_s)
        metadata = Metadata(start_s, tuple(names), recorded=date, fields=fields)
        with closing(WavRecorder(path, 8000, samples.shape[1], None, metadata)) as file:
            file.write(samples)
        return path

    return write


RING = [(0.04, 0.0, 0.0), (0.0, 0.04, 0.0), (-0.04, 0.0, 0.0), (0.0, -0.04, 0.0)]


@pytest.fixture
def plane_waves():
    """`plane_waves([(azimuth_deg, start_s, end_s)])` is what an array hears in a free field.

    The sources are bursts of noise, which the classic mask takes for speech, or else a voice.
    """
    import numpy as np
    import soundfile

    from dansf_audio.bundled import bundled_folder

    def hear(turns, positions=RING, *, seconds=2.0, rate=16_000, elevation_deg=0, voiced=False):
        random, times = np.random.default_rng(0), np.arange(round(seconds * rate)) / rate
        sound, up = random.normal(0, 0.001, (len(times), len(positions))), np.radians(elevation_deg)
        for k, (azimuth_deg, start_s, end_s) in enumerate(turns):
            source = random.normal(0, 0.1, len(times)) * ((times + 0.07 * k) % 0.16 < 0.05)
            if voiced:
                path = bundled_folder("recordings") / "voice-2.flac"
                source = soundfile.read(path, len(times))[0]
            source *= (start_s < times) & (times < end_s)
            angle = np.radians(azimuth_deg)
            ray = np.cos(up) * np.cos(angle), np.cos(up) * np.sin(angle), np.sin(up)
            lead = np.fft.rfftfreq(len(times), 1 / rate)[:, None] * np.dot(positions, ray) / 343
            sound += np.fft.irfft(np.fft.rfft(source)[:, None] * np.exp(2j * np.pi * lead), axis=0)
        return sound.astype(np.float32)

    return hear


@pytest.fixture
def ring_file(plane_waves, tmp_path):
    """Writes `plane_waves` as ring.wav under `tmp_path`, and its array as ring.toml."""
    import soundfile

    def write(turns, positions=RING, **options):
        (tmp_path / "ring.toml").write_text(f"positions = {[*map(list, positions)]}")
        soundfile.write(tmp_path / "ring.wav", plane_waves(turns, positions, **options), 16_000)
        return tmp_path / "ring.wav"

    return write
