import numpy as np
import pytest
from numpy.testing import assert_allclose

from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.masks.neural import shipped_weights
from dansf_audio.enhancer.masks.neural_features import N_FEATURES
from dansf_audio.enhancer.masks.neural_network import Network

# RandomState's streams never change. Axes: frames, nodes, bands, features.
FEATURES = np.random.RandomState(0).standard_normal((40, 2, N_BANDS, N_FEATURES)).astype("f4")
# What torch makes of them with `seeded_weights`: presence, gain and restore, at SAMPLED.
SAMPLED = np.s_[:, -1, 1, ::13]
FROM_TORCH = [
    [0.102, 0.66603, 0.27934, 0.37363, 0.12079, 0.6359, 0.43817],
    [0.86449, 0.63258, 0.96639, 0.9502, 0.62407, 0.70227, 0.67096],
    [0.3156, 0.4028, 0.309, 0.0574, 0.48265, 0.50638, 0.78774],
]


def seeded_weights():
    """In the shipped shapes, so that new training leaves the stored values right."""
    random = np.random.RandomState(1)
    return {
        name: (random.standard_normal(value.shape) / np.sqrt(value.shape[-1])).astype("f4")
        for name, value in sorted(shipped_weights().items())
    }


def compiled(weights):
    network = Network(weights, FEATURES.shape[1])
    return np.stack([network.step(frame) for frame in FEATURES], axis=1)


def in_torch(weights):
    torch = pytest.importorskip("torch", reason="needs torch, which only training uses")
    from training.network import Network as TorchNetwork

    network = TorchNetwork()
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    with torch.no_grad():
        logits, _ = network(torch.from_numpy(FEATURES), network.rest(FEATURES.shape[1]))
    return logits.sigmoid().numpy()


def test_inference_gives_the_values_stored_from_torch():
    assert_allclose(compiled(seeded_weights())[SAMPLED], FROM_TORCH, atol=5e-4)


def test_torch_still_gives_the_stored_values():
    assert_allclose(in_torch(seeded_weights())[SAMPLED], FROM_TORCH, atol=1e-4)


def test_inference_equals_torch_with_the_shipped_weights():
    assert_allclose(compiled(shipped_weights()), in_torch(shipped_weights()), atol=5e-3)
