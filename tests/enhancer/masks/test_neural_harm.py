"""What needs no cleaning must not come out worse."""

import numpy as np
import pytest
import soundfile

from benchmarks.model import KINECT_NODES as NODES
from benchmarks.model import estoi, load_kinect
from dansf_audio import Settings
from dansf_audio.reports.metrics import score

both_delays = pytest.mark.parametrize("delay", [{}, {"lookahead_ms": 5}], ids=["default", "5 ms"])


@both_delays
def test_clean_speech_passes_unharmed(noisy_voice, enhance, delay):
    speech, _ = noisy_voice(5)
    out = enhance(speech, NODES, mask="neural", **delay)
    result = score(out[:, 0], speech[:, 0], 16_000, with_pesq=False)
    assert result.estoi > 0.95
    assert result.si_sdr_db > 12


@both_delays
@pytest.mark.parametrize("nodes", [[[0]], NODES], ids=["one microphone", "four alike"])
def test_real_clean_speech_passes_unharmed(shared, enhance, delay, nodes):
    scores = []
    for path in sorted(shared.glob("data/speech/*.flac"))[::4]:
        speech, rate = soundfile.read(path, 80_000, dtype="float32", always_2d=True)
        out = enhance(np.tile(speech, nodes[-1][-1] + 1), nodes, rate=rate, mask="neural", **delay)
        scores.append(score(out[:, 0], speech[:, 0], rate, with_pesq=False).estoi)
    assert np.mean(scores) > 0.95


@both_delays
def test_the_kinect_recording_stays_as_intelligible(shared, delay):
    scene = load_kinect(shared / "data" / "arrays")
    after = estoi(scene, scene.enhanced(Settings(mask="neural", **delay)))
    assert after > estoi(scene, scene.unprocessed) - 0.01
