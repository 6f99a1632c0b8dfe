"""The detectors' scenes, and their network in torch beside the compiled one."""

import numpy as np
import pytest

from dansf_audio.enhancer.stages.detector_network import DetectorNetwork, shipped_weights
from training.corpus import load_corpus
from training.detectors import warning_scenes, warning_sounds, wearer_scenes


@pytest.mark.parametrize(
    ("name", "scenes"), [("warning", warning_scenes), ("own_voice", wearer_scenes)]
)
def test_examples_fit_the_shipped_weights(data, tmp_path, name, scenes):
    corpus = load_corpus(data, tmp_path, validation=False)
    weights = shipped_weights(name)
    for example in scenes.draw_examples(np.random.default_rng(0), corpus):
        assert example.features.shape[1:] == (len(weights.band_bias), len(weights.describe))
        assert all(np.isfinite(part).all() for part in example)
        assert example.false_alarm_cost.any()


@pytest.mark.parametrize(
    "kind",
    dict.fromkeys(warning_sounds.KINDS + warning_sounds.BLURRED_KINDS),
    ids=lambda k: k.__name__,
)
def test_every_warning_sounds(kind):
    sound = kind(np.random.default_rng(0), 32_000)
    assert sound.shape == (32_000,)
    assert 0.01 < sound.std() < 100


def test_the_compiled_network_is_the_one_that_is_trained():
    torch = pytest.importorskip("torch")
    from training.detectors.fit import Detector

    torch.manual_seed(0)
    detector, features = Detector(5, 7), torch.randn(1, 30, 5, 7)
    network = DetectorNetwork(detector.weights())
    stepped = [network.step(frame) for frame in features[0].numpy()]
    np.testing.assert_allclose(stepped, detector(features)[0][0].detach(), atol=1e-5)
