"""python -m training.detectors DATA WORK NAME: make scenes, and fit one detector to them."""

import argparse
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from dansf_audio.errors import UserError
from training.corpus import Corpus
from training.detectors import warning_scenes, wearer_scenes
from training.detectors.examples import Example, load_sounds
from training.detectors.fit import fit


class Recipe(NamedTuple):
    draws: list[Callable[[Generator, Corpus], list[Example]]]  # one for each seed
    n_steps: int
    batch_size: int
    n_frames: int


RECIPES = {
    "own_voice": Recipe(
        [wearer_scenes.draw_examples] * 250 + [wearer_scenes.draw_near_examples] * 70, 2200, 32, 125
    ),
    "warning": Recipe(
        [warning_scenes.draw_examples] * 1200 + [warning_scenes.draw_hard_examples] * 300,
        2200,
        24,
        100,
    ),
}


def train(data: Path, work: Path, name: str) -> Path:
    """Scenes are kept in `work`, so that a second run has only the fit to do."""
    recipe, corpus, examples = RECIPES[name], load_sounds(data, work, validation=False), []
    (work / name).mkdir(exist_ok=True)
    for seed, draw in enumerate(recipe.draws):
        kept = work / name / f"{seed}.pickle"
        if not kept.exists():
            drawn = draw(np.random.default_rng(seed), corpus)
            small = [Example(*(part.astype(np.float16) for part in each)) for each in drawn]
            kept.write_bytes(pickle.dumps(small))
        examples += pickle.loads(kept.read_bytes())
    torch.manual_seed(0)
    weights = fit(examples, recipe.n_steps, recipe.batch_size, recipe.n_frames).weights()
    path = work / f"{name}_weights.npz"
    np.savez_compressed(path, **{k: v.astype(np.float16) for k, v in weights._asdict().items()})
    return path


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m training.detectors", description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder training; see docs/model.md")
    parser.add_argument("work", type=Path, help="for the scenes and the weights")
    parser.add_argument("name", choices=RECIPES)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        with threadpool_limits(1):
            path = train(arguments.data, arguments.work, arguments.name)
    except UserError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(f"weights: {path}; copy them to dansf_audio/enhancer/stages")
    return 0


if __name__ == "__main__":
    sys.exit(main())
