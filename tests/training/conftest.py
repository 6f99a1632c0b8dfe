import numpy as np
import pytest
import soundfile


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """A tiny data folder: 26 talkers, who hum each at a pitch of their own."""
    folder, time = tmp_path_factory.mktemp("data"), np.arange(8000) / 16_000
    speech, noise = folder / "training" / "speech", folder / "training" / "noise"
    speech.mkdir(parents=True)
    noise.mkdir()
    for talker in range(26):
        hum = sum(np.sin(2 * np.pi * k * (100 + 4 * talker) * time) / k for k in range(1, 20))
        soundfile.write(speech / f"{talker}.flac", hum * np.hanning(8000) / 4, 16_000)
    for seed, name in enumerate(["boat", "rain", "wind"]):
        samples = 0.1 * np.random.default_rng(seed).standard_normal((22_050, 2))
        soundfile.write(noise / f"{name}.flac", samples, 22_050)
    (folder / "training" / "responses").mkdir()
    for seed in range(5):
        response = np.random.default_rng(seed).standard_normal(8000) * np.exp(-20 * time) / 10
        soundfile.write(folder / "training" / "responses" / f"{seed}.wav", response, 16_000)
    return folder
