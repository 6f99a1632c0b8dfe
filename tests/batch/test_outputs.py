import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from dansf_audio.io.audio_files import AudioFile, read_audio


@pytest.fixture
def enhance(cli):
    return lambda *arguments: cli("enhance", "take.wav", "--mask", "classic", *arguments)


@pytest.mark.parametrize("level", [0.1, 10])
@pytest.mark.parametrize(
    ("name", "bits"), [("wav16", 16), ("wav24", 24), ("flac", 24), ("flac16", 16)]
)
def test_integers_are_the_floats_turned_down_rather_than_clipped(
    enhance, bwf_file, name, bits, level
):
    bwf_file("take.wav", 60, samples=np.random.default_rng(0).normal(0, level, (4001, 2)))
    enhance("--stereo")
    floats = read_audio("out/take/stereo.wav")[0]
    assert "output_format" in enhance("--stereo", "--format", name).refusal
    done = enhance("--stereo", "--format", name, "--overwrite")
    report = json.loads(Path("out/take/report.json").read_text())
    assert {path.name for path in Path("out/take").iterdir()} == {*report["outputs"], "report.json"}
    assert ("turned down" in done.err) == (report["output_gain_db"] < 0) == (level > 1)

    path = Path("out/take", report["nodes"][1]["file"])
    assert (path.suffix[1:], soundfile.info(path).subtype) == (name.strip("1624"), f"PCM_{bits}")
    assert AudioFile(path).metadata.start_s == 60
    gain = min(1, (1 - 4 / 2 ** (bits - 1)) / np.abs(floats).max())
    for file, expected in (path, floats[:, 1:]), (path.with_stem("stereo"), floats):
        samples, _, warnings = read_audio(file)
        assert (np.abs(samples - gain * expected).max() < 3 / 2 ** (bits - 1), warnings) == (
            True,
            [],
        )
    assert "Skipped" in enhance("--stereo", "--format", name).out


def test_track_names_carry_over_and_can_name_the_nodes(enhance, bwf_file):
    bwf_file("take.wav", 60, 0.2, ["Right", "Left", "../Pat", "../pat", "NUL", "Mine"])
    nodes = [f"--node={node}" for node in (1, 2, 3, 4, 5, "own=6")]
    assert enhance(*nodes, "--track-names", "--stereo").status == 0
    files = {path.stem: AudioFile(path).metadata for path in Path("out/take").glob("*.wav")}
    assert set(files) == {"Right", "Left", "_Pat", "_pat-4", "_NUL", "own", "stereo"}
    assert (files["own"].track_names, files["stereo"].track_names) == (("Mine",), ("Left", "Right"))


def test_an_input_without_metadata_gives_plain_files(enhance, noise_file):
    noise_file("take.wav")
    assert "no track names" in enhance("--track-names").err
    assert Path("out/take/node1.wav").stat().st_size == 94 + 4 * 8000
