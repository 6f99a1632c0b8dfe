"""Rounds of recording scenes and fitting the network to them."""

from collections.abc import Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dansf_audio.enhancer.masks.neural import read_weights
from dansf_audio.errors import UserError
from training.corpus import load_corpus
from training.examples import draw_settings, record
from training.fit import Files, Trainer
from training.scenes import draw_recipe, make_scene
from training.schedule import VALIDATION_EVERY, VALIDATION_SCENES, Round

_LOW_DELAY_TURNS = (False, True, False, False)  # a low-delay scene has twice the frames
_SCENE_SEED, _VALIDATION_SEED, _BATCH_SEED = range(3)


def train(
    data: Path, work: Path, seed: int, rounds: Sequence[Round], start: Path | None = None
) -> Path:
    """Run the rounds that the checkpoint in `work` has not seen. Returns the last weights' file.

    start: the weights to begin with, in place of random ones
    """
    if start and not start.is_file():
        raise UserError(f"there is no file {start}: give --start the weights.npz of a round")
    load_corpus(data, work / "corpus", validation=False)  # a wrong folder fails here, and clearly
    trainer, checkpoint = Trainer(seed, start and read_weights(start)), work / "checkpoint.pt"
    if checkpoint.exists():
        trainer.load(checkpoint)
    weights = [work / f"round{index}" / "weights.npz" for index in range(len(rounds))]
    first = int(np.searchsorted(np.cumsum([each.steps for each in rounds]), trainer.steps, "right"))
    with ProcessPoolExecutor(1, get_context("spawn")) as recorder:

        @cache
        def scenes(index: int) -> Future[Files]:
            steering = weights[index - 2] if index >= 2 else start
            key, count = [seed, _SCENE_SEED, index], rounds[index].scenes
            return recorder.submit(_record, data, weights[index].parent, count, key, steering)

        @cache
        def validation() -> Future[Files]:
            arguments = work / "validation", VALIDATION_SCENES, [seed, _VALIDATION_SEED]
            steering = start or weights[VALIDATION_EVERY - 2]
            return recorder.submit(_record, data, *arguments, steering, validation=True)

        for index in range(first, len(rounds)):
            _, n_steps, rates, oldest = rounds[index]
            # The next round's scenes are recorded while this one is being fitted.
            ordered = [scenes(k) for k in range(oldest, min(index + 2, len(rounds)))]
            recorded = [each.result() for each in ordered[: index + 1 - oldest]]
            files = {k: [file for each in recorded for file in each[k]] for k in recorded[0]}
            rng = np.random.default_rng([seed, _BATCH_SEED, index])
            report = _text(trainer.fit(rng, files, np.linspace(*rates, n_steps).tolist()))
            if (index + 1) % VALIDATION_EVERY == 0:
                report += f"; validation: {_text(trainer.validate(validation().result()))}"
            np.savez(weights[index], **trainer.weights())
            trainer.save(checkpoint)
            for old in weights[:oldest]:
                for file in old.parent.glob("*.npy"):
                    file.unlink()
            print(f"round {index}, step {trainer.steps}: {report}", flush=True)
    return weights[-1]


def _record(
    data: Path,
    folder: Path,
    count: int,
    key: list[int],
    steering: Path | None,
    *,
    validation: bool = False,
) -> Files:
    folder.mkdir(exist_ok=True)
    corpus = None
    files: dict[bool, list[Path]] = {False: [], True: []}
    for index in range(count):
        path, low_delay = folder / f"{index}.npy", _LOW_DELAY_TURNS[index % len(_LOW_DELAY_TURNS)]
        files[low_delay].append(path)
        if path.exists():
            continue
        corpus = corpus or load_corpus(data, folder.parent / "corpus", validation=validation)
        rng = np.random.default_rng([*key, index])
        with threadpool_limits(1):
            scene = make_scene(rng, corpus, draw_recipe(rng))
            weights = steering and read_weights(steering)
            frames = record(rng, scene, draw_settings(rng, scene, low_delay), weights)
        np.save(folder / "partial.npy", frames)
        (folder / "partial.npy").replace(path)
    return files


def _text(terms: dict[str, float]) -> str:
    return ", ".join(f"{name} {value:.4f}" for name, value in terms.items())
