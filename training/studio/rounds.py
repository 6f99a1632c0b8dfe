"""Rounds of recording new takes and fitting the post-filter to those of the last rounds."""

import time
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np
import torch

from training.corpus import Corpus, load_corpus
from training.studio.export import export, read_network
from training.studio.fit import Trainer
from training.studio.network import Network
from training.studio.recording import draw_take, save_take
from training.studio.validation import record_validation, validate

N_ROUNDS, N_DECAY_ROUNDS = 440, 80
STEPS = 200  # per round
FIRST_TAKES, NEW_TAKES, KEPT_TAKES = 400, 16, 2400
VALIDATION_EVERY = 12  # rounds
_RATE = 1e-3
_TAKE_SEED, _BATCH_SEED = range(2)


def train(
    data: Path, work: Path, seed: int, n_rounds: int, n_decay: int, start: Path | None = None
) -> Path:
    """Run the rounds that the checkpoint in `work` has not seen. Returns the weights' file.

    n_decay: in this many last rounds the learning rate falls to zero, and new takes have the
        cleanest talkers. Before them nothing depends on `n_rounds`, so a run can be extended.
    start: exported weights to begin with, in place of random ones
    """

    @cache
    def corpus(*, validation: bool = False, cleanest: bool = False) -> Corpus:
        return load_corpus(data, work / "corpus", validation=validation, cleanest=cleanest)

    torch.manual_seed(seed)
    trainer = Trainer(read_network(start) if start else Network())
    checkpoint, weights = work / "checkpoint.pt", work / "weights.onnx"
    if checkpoint.exists():
        trainer.load(checkpoint)
    for index in range(trainer.steps // STEPS, n_rounds):
        began_s, decays = time.process_time(), index >= n_rounds - n_decay
        files = _record(corpus(cleanest=decays), work / "takes", seed, index)
        rng = np.random.default_rng([seed, _BATCH_SEED, index])
        terms = trainer.fit(rng, files, learning_rates(index, n_rounds, n_decay).tolist())
        export(trainer.mean, weights)
        trainer.save(checkpoint)
        report = ", ".join(f"{name} {value:.4f}" for name, value in terms.items())
        print(f"round {index + 1}, {time.process_time() - began_s:.0f} s: {report}", flush=True)
        if (index + 1) % VALIDATION_EVERY == 0:
            held_out = record_validation(lambda: corpus(validation=True), work / "validation")
            print(
                f"  loss below the first pass's: training {trainer.improvement(files):.4f}, "
                f"validation {trainer.improvement([*chain(*held_out.values())]):.4f}",
                *validate(held_out, weights),
                sep="\n  ",
                flush=True,
            )
    return weights


def learning_rates(index: int, n_rounds: int, n_decay: int) -> np.ndarray:
    """One for each step of a round."""
    steps_left = (n_rounds - index) * STEPS - np.arange(STEPS)
    return _RATE * np.minimum(steps_left / max(n_decay * STEPS, 1), 1)


def _record(corpus: Corpus, folder: Path, seed: int, index: int) -> list[Path]:
    """The takes of a round. Missing ones are recorded, and those of older rounds are deleted."""
    folder.mkdir(exist_ok=True)
    stop = FIRST_TAKES + index * NEW_TAKES
    first = max(stop - KEPT_TAKES, 0)
    for number in range(max(first - NEW_TAKES, 0), first):
        (folder / f"{number}.npy").unlink(missing_ok=True)
    files = {number: folder / f"{number}.npy" for number in range(first, stop)}
    for number, path in files.items():
        if not path.exists():
            save_take(path, draw_take(np.random.default_rng([seed, _TAKE_SEED, number]), corpus))
    return list(files.values())
