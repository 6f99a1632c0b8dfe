"""Rounds of recording scenes and fitting the network to them."""

from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dansf_audio.enhancer.masks.neural import read_weights
from training.corpus import load_corpus
from training.examples import draw_settings, record
from training.fit import Files, Trainer
from training.scenes import draw_recipe, make_scene
from training.schedule import ROUNDS, SCENE_S, STEPS_PER_CHECKPOINT, VALIDATION_SCENES, Round

_LOW_DELAY_TURNS = (False, True, False, True, False)  # a low-delay scene has twice the frames
_SCENE_SEED, _VALIDATION_SEED, _BATCH_SEED = range(3)
_VALIDATION_ROUND = 6


def train(data: Path, work: Path, seed: int, rounds: tuple[Round, ...] = ROUNDS) -> Path:
    """Returns the file of the last weights. Whatever `work` already holds is not made again."""
    load_corpus(data, validation=False)  # a wrong folder fails here, not in the other process
    work.mkdir(parents=True, exist_ok=True)
    trainer, checkpoint = Trainer(seed), work / "checkpoint.pt"
    if checkpoint.exists():
        trainer.load(checkpoint)
    weights = [work / f"round{index}" / "weights.npz" for index in range(len(rounds))]
    with ProcessPoolExecutor(1, get_context("spawn")) as recorder:

        def order(index: int) -> Future[Files]:
            """A round's scenes are recorded while the one before it is being fitted."""
            steering = weights[index - 2] if index >= 2 else None
            key, count = [seed, _SCENE_SEED, index], rounds[index].scenes
            return recorder.submit(_record, data, weights[index].parent, count, key, steering)

        ordered, validation, first_step = [order(0)], None, 0
        for index, (_, n_steps, rates, oldest) in enumerate(rounds):
            if index + 1 < len(rounds):
                ordered.append(order(index + 1))
            if index == _VALIDATION_ROUND:
                key, folder = [seed, _VALIDATION_SEED], work / "validation"
                arguments = data, folder, VALIDATION_SCENES, key, weights[index - 1]
                validation = recorder.submit(_record, *arguments, validation=True)
            recorded = [each.result() for each in ordered[oldest : index + 1]]
            files = {k: [file for each in recorded for file in each[k]] for k in recorded[0]}
            while (done := trainer.steps - first_step) < n_steps:
                rng = np.random.default_rng([seed, _BATCH_SEED, trainer.steps])
                course = np.linspace(*rates, n_steps)[done : done + STEPS_PER_CHECKPOINT]
                report = f"training {_text(trainer.fit(rng, files, course.tolist()))}"
                if validation and trainer.steps == first_step + n_steps:
                    report += f"; validation {_text(trainer.validate(validation.result()))}"
                np.savez(weights[index], **trainer.weights())
                trainer.save(checkpoint)
                print(f"round {index}, step {trainer.steps}: {report}", flush=True)
            first_step += n_steps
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
        corpus = corpus or load_corpus(data, validation=validation)
        rng = np.random.default_rng([*key, index])
        with threadpool_limits(1):
            scene = make_scene(rng, corpus, draw_recipe(rng), SCENE_S)
            weights = steering and read_weights(steering)
            frames = record(rng, scene, draw_settings(rng, low_delay), weights)
        np.save(folder / "partial.npy", frames)
        (folder / "partial.npy").replace(path)
    return files


def _text(terms: dict[str, float]) -> str:
    return " ".join(f"{name} {value:.3f}" for name, value in terms.items())
