from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dansf_audio.enhancer.postfilter.runner import PostFilter
from dansf_audio.errors import UserError

torch = pytest.importorskip("torch", reason="needs torch, which only training uses")
pytest.importorskip("onnx", reason="needs onnx, which only training uses")


@pytest.fixture
def rounds(monkeypatch):
    """A few short takes, and one small step per round."""
    from training.studio import fit, recording, rounds, validation

    draw = recording.draw_studio_recipe
    monkeypatch.setattr(recording, "draw_studio_recipe", lambda rng: replace(draw(rng), seconds=1))
    monkeypatch.setattr(fit, "BATCH_SHAPES", ((32, 2),))
    monkeypatch.setattr(fit, "_MEASURED_BATCHES", 1)
    monkeypatch.setattr(validation, "_SECONDS", 2)
    monkeypatch.setattr(validation, "GROUPS", {"mono": (1, ("mono",), (5, 10), {})})
    for name, value in {"STEPS": 1, "FIRST_TAKES": 2, "NEW_TAKES": 1, "KEPT_TAKES": 2}.items():
        monkeypatch.setattr(rounds, name, value)
    return rounds


def test_a_resumed_run_ends_with_the_weights_of_an_unbroken_one(rounds, data, tmp_path):
    unbroken = rounds.train(data, tmp_path / "unbroken", 0, 2, 0).read_bytes()
    halfway = rounds.train(data, tmp_path / "resumed", 0, 1, 0).read_bytes()
    resumed = rounds.train(data, tmp_path / "resumed", 0, 2, 0).read_bytes()
    assert resumed == unbroken != halfway
    assert {path.stem for path in (tmp_path / "resumed" / "takes").iterdir()} == {"1", "2"}


def test_a_run_goes_on_from_exported_weights(rounds, data, tmp_path, monkeypatch, capsys):
    start = rounds.train(data, tmp_path / "first", 0, 1, 0)
    monkeypatch.setattr(rounds, "_RATE", 0)
    monkeypatch.setattr(rounds, "VALIDATION_EVERY", 1)
    assert rounds.train(data, tmp_path / "next", 1, 1, 0, start).read_bytes() == start.read_bytes()
    assert "mono: si_sdr_db" in capsys.readouterr().out


@pytest.mark.parametrize("content", [None, b"", b"not a network"])
def test_a_start_that_holds_no_weights_is_refused(rounds, data, tmp_path, content):
    if content is not None:
        (tmp_path / "start.onnx").write_bytes(content)
    with pytest.raises(UserError, match="holds no weights"):
        rounds.train(data, tmp_path, 0, 1, 0, tmp_path / "start.onnx")


def test_the_rate_is_constant_until_the_decay(rounds):
    rates = np.concatenate([rounds.learning_rates(index, 6, 4) for index in range(6)])
    assert_allclose(rates / rates[0], [1, 1, 1, 0.75, 0.5, 0.25])


def test_the_exported_network_gives_what_training_scored(tmp_path, monkeypatch):
    from training.studio import batches
    from training.studio.export import export, read_network
    from training.studio.loss import output
    from training.studio.network import Network
    from training.studio.recording import Take, save_take

    torch.manual_seed(0)
    network, weights, hop = Network(), tmp_path / "weights.onnx", batches.FRAMING.hop
    torch.nn.init.normal_(network.head.weight, std=0.3)
    export(network, weights)
    signals = np.random.default_rng(0).standard_normal((4, 40 * hop)).astype(np.float16)
    padded = np.pad(signals, [(0, 0), (hop, hop)])
    save_take(tmp_path / "take.npy", Take(padded[None], padded[:1], True, False))
    monkeypatch.setattr(batches, "_LEVEL_SPREAD_DB", 0)
    batch = batches.draw_batch(np.random.default_rng(0), [tmp_path / "take.npy"], 41, 1)
    with torch.no_grad():
        expected = output(batch, *read_network(weights)(batch.features, batch.conditions))[0]

    postfilter = PostFilter(16_000, dereverberates=True, selects=False, weights=weights)
    assert_allclose(postfilter.process(signals.astype(np.float32)), expected, atol=1e-4)
    assert np.std(expected.numpy() - signals[0]) > 0.1
