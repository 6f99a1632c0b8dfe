"""The examples of docs/api.md run, and clean the sound."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("heading", ["Your own problem", "Your own presence"])
def test_an_example_removes_noise(heading, make_sound, delayed, tmp_path, monkeypatch):
    voice, rate = soundfile.read(ROOT / "recordings/voice-2.flac", 3 * 16_000)
    speech = delayed(0.05 * voice / voice.std(), np.array([0, 1e-4, 4e-4, 3e-4]), rate)
    noise = make_sound(4, 3).noise
    monkeypatch.chdir(tmp_path)
    soundfile.write("speech.wav", speech, rate, "FLOAT")
    soundfile.write("mixture.wav", speech + noise, rate, "FLOAT")
    section = (ROOT / "docs/api.md").read_text("utf-8").partition(f"## {heading}")[2]
    names = {}
    exec(re.search(r"```python\n(.*?)```", section, re.S)[1], names)
    error = names["output"] - speech[:, [0, 2]]
    assert np.sum(error[rate:] ** 2) < 0.15 * np.sum(noise[rate:, [0, 2]] ** 2)
