"""The ears' reports between networked nodes."""

import numpy as np
import pytest
import soundfile
import soxr

from dansf_audio.bundled import bundled_folder

RATE = 8000
AUDIOGRAM = "frequency,left,right\n250,60,60\n500,60,60\n2000,60,60\n4000,60,60\n"


@pytest.mark.parametrize(
    "settings", [{}, {"link_kbps": 16, "lookahead_ms": 5}, {"edges": [[1, 3], [3, 2]]}], ids=str
)
def test_fitted_ears_keep_a_level_difference(network, simulation, tmp_path, settings):
    (tmp_path / "ears.csv").write_text(AUDIOGRAM)
    config = network(1, 1, 1, audiogram="ears.csv", settings={"keep_noise": 1, **settings})
    sound = np.random.default_rng(0).normal(0, 0.01, (3 * RATE // 2, 1)).astype(np.float32)
    outputs = simulation(config, [sound, 0.316 * sound, sound]).start().run(1.5).outputs
    left, right = (output[RATE // 2 : RATE].std() for output in outputs[:2])
    assert 20 * np.log10(left / right) == pytest.approx(10, abs=1)


@pytest.mark.parametrize("lookahead_ms", [5, 64])
def test_the_wearers_voice_is_turned_down(network, simulation, lookahead_ms):
    voice, rate = soundfile.read(bundled_folder("recordings") / "voice-2.flac")
    voice = np.pad(soxr.resample(voice, rate, RATE), (RATE // 2, 0))[: 2 * RATE]
    voice *= 0.05 / voice.std()
    ears = voice[:, None] + np.random.default_rng(0).normal(0, 0.002, (2, len(voice), 2))
    config = network(2, 2, settings={"own_voice_db": -10, "lookahead_ms": lookahead_ms})
    for output in simulation(config, list(ears.astype(np.float32))).start().run(2.4).outputs:
        assert 20 * np.log10(output @ voice / (voice @ voice)) == pytest.approx(-10, abs=2)
