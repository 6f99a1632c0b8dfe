from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dansf_audio.enhancer.masks.neural import WEIGHTS_FILE, read_weights, shipped_weights
from training.schedule import Round

pytest.importorskip("torch", reason="needs torch, which only training uses")

ROUNDS = tuple(Round(scenes, steps=1, rates=(0.1, 0.1), oldest=0) for scenes in (2, 0))


@pytest.fixture
def train(monkeypatch):
    """Short scenes, recorded in this process, and narrow batches."""
    from training import fit, rounds

    draw = rounds.draw_recipe
    monkeypatch.setattr(rounds, "draw_recipe", lambda rng: replace(draw(rng), seconds=2.0))
    monkeypatch.setattr(rounds, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr(fit, "BATCH_SHAPES", {False: (64, 2), True: (96, 2)})
    return rounds.train


def test_a_resumed_run_ends_with_the_weights_of_an_unbroken_one(train, data, tmp_path):
    unbroken = read_weights(train(data, tmp_path / "unbroken", 0, ROUNDS))
    halfway = read_weights(train(data, tmp_path / "resumed", 0, ROUNDS[:1]))
    resumed = read_weights(train(data, tmp_path / "resumed", 0, ROUNDS))
    for name, shipped in shipped_weights().items():
        assert unbroken[name].shape == shipped.shape
        assert_array_equal(resumed[name], unbroken[name])
    assert not np.array_equal(halfway["decoder.head.weight"], unbroken["decoder.head.weight"])


def test_a_run_begins_with_the_weights_that_it_is_given(train, data, tmp_path):
    idle = [Round(2, steps=1, rates=(0, 0), oldest=0)]
    found = read_weights(train(data, tmp_path / "work", 0, idle, WEIGHTS_FILE))
    for name, shipped in shipped_weights().items():
        assert_array_equal(found[name], shipped)
