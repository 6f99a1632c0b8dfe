"""Scores of both passes on fixed scenes, whose talkers, noises and rooms training never hears."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator

from dansf_audio.enhancer.postfilter.features import OUTPUT
from dansf_audio.enhancer.postfilter.runner import PostFilter
from dansf_audio.reports.metrics import Score, score
from dansf_audio.settings import Settings
from training.corpus import Corpus
from training.noises import NOISES
from training.scenes import Recipe, make_scene
from training.shaping import RATE
from training.studio.recording import load_take, record, save_take

_SECONDS = 9.0
_SEED = 1_000_003
_ARRAYS = ("ears", "ring", "network", "pair")
# For each group: how many scenes, their layouts, the range of their SNR in dB, and what else holds.
GROUPS: dict[str, tuple[int, tuple[str, ...], tuple[int, int], dict[str, object]]] = {
    "noise": (12, _ARRAYS, (-4, 5), {}),
    "rooms": (12, _ARRAYS, (5, 22), {"early": True}),
    "mono": (8, ("mono",), (3, 18), {"early": True}),
    "front": (4, ("ears",), (5, 20), {"target": "front", "talkers": "together"}),
    "nearest": (4, ("table",), (15, 30), {"target": "nearest", "talkers": "overlap"}),
    "dry": (4, ("mono",), (70, 80), {"early": True, "dry": True}),
    "singing": (4, ("pair", "mono"), (10, 25), {"voice": "sings"}),
}


def validation_recipe(rng: Generator, group: str, index: int) -> Recipe:
    _, layouts, snr_db, others = GROUPS[group]
    recipe = Recipe(
        layout=layouts[index % len(layouts)],
        noise=str(rng.choice(list(NOISES))),
        snr_db=rng.uniform(*snr_db),
        rt60_s=rng.uniform(0.4, 0.9) if others.get("early") else rng.uniform(0.2, 0.5),
        seconds=_SECONDS,
        talkers="turns" if index % 3 == 2 else "one",
        measured=index % 5 == 1,
    )
    return replace(recipe, **others)


def record_validation(
    corpus: Callable[[], Corpus], folder: Path, *, learn: bool = True
) -> dict[str, list[Path]]:
    """The files of each group. Those that `folder` lacks are recorded."""
    folder.mkdir(exist_ok=True)
    files = {}
    for number, (group, (count, *_)) in enumerate(GROUPS.items()):
        files[group] = [folder / f"{group}{index}.npy" for index in range(count)]
        for index, path in enumerate(files[group]):
            if not path.exists():
                rng = np.random.default_rng([_SEED, number, index])
                scene = make_scene(rng, corpus(), validation_recipe(rng, group, index))
                save_take(path, record(scene, Settings(whole_take=True, **scene.keys), learn=learn))
    return files


def validate(files: dict[str, list[Path]], weights: Path) -> list[str]:
    """A line per group, with the mean scores of its first nodes before and after."""
    lines = []
    for group, paths in files.items():
        scores = [(_first_score(path), _second_score(path, weights)) for path in paths]
        before, after = np.ma.masked_invalid(np.array(scores, float)).mean(axis=0).filled(np.nan)
        changes = (
            f"{name} {old:.3f} to {new:.3f}"
            for name, old, new in zip(Score._fields, before, after, strict=True)
        )
        lines.append(f"{group}: {', '.join(changes)}")
    return lines


@cache
def _first_score(path: Path) -> Score:
    take = load_take(path)
    return score(take.signals[0, OUTPUT].astype(float), take.target[0].astype(float), RATE)


def _second_score(path: Path, weights: Path) -> Score:
    take = load_take(path)
    postfilter = PostFilter(
        RATE, dereverberates=take.dereverberates, selects=take.selects, weights=weights
    )
    heard = postfilter.process(take.signals[0].astype(np.float32))
    return score(heard.astype(float), take.target[0].astype(float), RATE)
