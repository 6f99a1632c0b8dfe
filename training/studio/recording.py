"""Scenes played through the first pass, and stored with the speech that each node is to keep."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator

from dansf_audio.enhancer.studio import RepeatingEnhancer
from dansf_audio.settings import Settings
from training.corpus import Corpus
from training.examples import draw_settings
from training.scenes import Recipe, Scene, draw_recipe, make_scene
from training.shaping import RATE, Signal, level

_KEPT_NODES = 2
_LEARNT_SHARE = 0.6
_FAR_FIELD_SHARE = 0.22
_SHORTEST_S = 5.0


class Take(NamedTuple):
    """A scene at RATE, as some of its nodes heard it.

    signals: (nodes, 4, samples), as `PostFilter` takes them
    target: (nodes, samples)
    """

    signals: Signal
    target: Signal
    dereverberates: bool
    selects: bool


def draw_studio_recipe(rng: Generator) -> Recipe:
    """More often than for the streaming model, a distant talker in a quiet, reverberant room."""
    recipe = draw_recipe(rng)
    recipe = replace(recipe, seconds=max(recipe.seconds, _SHORTEST_S))
    if recipe.target != "speech" or recipe.dry or rng.random() >= _FAR_FIELD_SHARE:
        return recipe
    return replace(
        recipe,
        noise=str(rng.choice(["room tone", "recorded", "machine"], p=[0.6, 0.25, 0.15])),
        snr_db=rng.uniform(5, 32),
        rt60_s=rng.uniform(0.3, 0.95),
        early=True,
        measured=rng.random() < 0.4,
    )


def draw_take(rng: Generator, corpus: Corpus) -> Take:
    scene = make_scene(rng, corpus, draw_studio_recipe(rng))
    changes = draw_settings(rng, scene, low_delay=False).model_dump(exclude_unset=True)
    # The distortionless filter has no output gain, and so no post-filter either.
    settings = Settings(**changes | {"whole_take": True, "problem": "mmse"})
    take = record(scene, settings, learn=rng.random() < _LEARNT_SHARE)
    kept = rng.permutation(len(take.target))[:_KEPT_NODES]
    return take._replace(signals=take.signals[kept], target=take.target[kept])


def record(scene: Scene, settings: Settings, *, learn: bool) -> Take:
    """The scene's take, in which the speech has a mean power of about one.

    learn: whether the first pass hears the scene in advance
    """
    enhancer = RepeatingEnhancer(scene.sample_rate, scene.layout, settings)
    if learn:
        enhancer.learn(scene.mixture)
    both = np.concatenate([first_pass(enhancer, scene.mixture), scene.target.T[:, None]], axis=1)
    if scene.sample_rate != RATE:
        both = np.stack([soxr.resample(node.T, scene.sample_rate, RATE).T for node in both])
    for node in both:
        *_, reference, target = node
        node /= np.hypot(level(target), 0.2 * level(reference - target))
    selects = settings.target_in_force != "speech"
    return Take(both[:, :-1], both[:, -1], settings.dereverberates, selects)


def first_pass(enhancer: RepeatingEnhancer, mixture: Signal) -> Signal:
    """(nodes, 4, samples): the output, the fused signal, and the early and the raw reference."""
    hop, lookahead = enhancer._plan.framing.hop, enhancer.lookahead
    padded = np.pad(mixture, [(0, lookahead), (0, 0)])
    pieces = []
    for block in np.split(padded, range(hop, len(padded), hop)):
        output = enhancer.process(block)
        count = len(output)
        start = enhancer.n_played - lookahead - count
        piece = np.empty((output.shape[1], 4, count), np.float32)
        for k, device in enumerate(enhancer._driver.devices):
            audio, row = device.audio, device.filters.reference
            piece[k, 0] = output[:, k]
            piece[k, 1] = audio.outputs[0]._fused_and_removed.read(start, count)[0]
            piece[k, 2] = audio.processed.read(start, count)[row]
            piece[k, 3] = audio.inputs.read(start, count)[row]
        pieces.append(piece)
    return np.concatenate(pieces, axis=2)[..., -len(mixture) :]


def save_take(path: Path, take: Take) -> None:
    """As one record of a .npy file, so that an excerpt can be read without the rest."""
    fields = [
        ("signals", np.float16, take.signals.shape),
        ("target", np.float16, take.target.shape),
        ("dereverberates", bool),
        ("selects", bool),
    ]
    partial = path.with_name("partial.npy")
    np.save(partial, np.array([tuple(take)], fields))
    partial.replace(path)


def load_take(path: Path) -> Take:
    """Its signals are 16-bit floats that stay on the disk until they are read."""
    stored = np.load(path, mmap_mode="r")
    return Take(*(stored[name][0] for name in Take._fields))
