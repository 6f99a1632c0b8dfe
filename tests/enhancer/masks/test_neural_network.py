import numpy as np
import pytest
from numpy.testing import assert_allclose

from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.masks.neural import shipped_weights
from dansf_audio.enhancer.masks.neural_features import N_CONDITIONS, N_FEATURES
from dansf_audio.enhancer.masks.neural_network import WHOLE_TAKE_GAIN_LAG, MaskNetwork

# RandomState's streams never change. Axes: frames, nodes, bands, features.
FEATURES = np.random.RandomState(0).standard_normal((40, 2, N_BANDS, N_FEATURES)).astype("f4")
CONDITIONS = FEATURES[:, :, 0, :N_CONDITIONS].copy()
# What torch makes of them with `seeded_weights`: presence, gain and restore, and then
# the last two in hindsight, at SAMPLED.
SAMPLED = np.s_[:, -1, 1, ::13]
FROM_TORCH = [
    [0.19422, 0.84966, 0.15757, 0.24056, 0.43558, 0.87685, 0.21028],
    [0.62669, 0.62616, 0.85542, 0.33965, 0.63786, 0.67271, 0.83164],
    [0.00951, 0.31273, 0.56949, 0.30574, 0.00605, 0.38828, 0.6523],
    [0.0327, 0.2229, 0.07634, 0.69718, 0.04897, 0.26833, 0.04024],
    [0.98254, 0.65846, 0.08584, 0.47176, 0.99485, 0.09494, 0.269],
]


def seeded_weights():
    """In the shipped shapes, so that new training leaves the stored values right."""
    random = np.random.RandomState(1)
    return {
        name: (random.standard_normal(value.shape) / np.sqrt(value.shape[-1])).astype("f4")
        for name, value in sorted(shipped_weights().items())
    }


def compiled(weights):
    networks = [MaskNetwork(weights, FEATURES.shape[1], hindsight=each) for each in (False, True)]
    at_once, late = (
        np.stack(list(map(each.step, FEATURES, CONDITIONS)), axis=1) for each in networks
    )
    return np.concatenate([at_once[:, WHOLE_TAKE_GAIN_LAG:], late[1:, WHOLE_TAKE_GAIN_LAG:]])


def in_torch(weights):
    torch = pytest.importorskip("torch", reason="needs torch, which only training uses")
    from training.network import Network as TorchNetwork

    network = TorchNetwork()
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})
    with torch.no_grad():
        inputs = torch.from_numpy(FEATURES), torch.from_numpy(CONDITIONS)
        (at_once, late), _ = network(*inputs, network.rest(FEATURES.shape[1]), hindsight=True)
    return torch.cat([at_once[:, WHOLE_TAKE_GAIN_LAG:], late[1:]]).sigmoid().numpy()


def test_inference_gives_the_values_stored_from_torch():
    assert_allclose(compiled(seeded_weights())[SAMPLED], FROM_TORCH, atol=2e-3)


def test_torch_still_gives_the_stored_values():
    assert_allclose(in_torch(seeded_weights())[SAMPLED], FROM_TORCH, atol=1e-4)


def test_inference_equals_torch_with_the_shipped_weights():
    assert_allclose(compiled(shipped_weights()), in_torch(shipped_weights()), atol=0.02)
