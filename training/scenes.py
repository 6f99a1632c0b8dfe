"""Random multichannel scenes, with the speech that each node is to keep."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.fft import next_fast_len
from scipy.ndimage import uniform_filter1d

from dansf_audio.layout import Layout
from training.acoustics import Acoustics
from training.corpus import Corpus
from training.devices import coded, impaired, self_noise, through_microphones
from training.noises import NOISES
from training.rooms import Stage, draw_stage
from training.shaping import RATE, Signal, amplitude, level, log_uniform, unit
from training.singing import sung

_TARGETS = {"speech": 0.79, "front": 0.08, "direction": 0.04, "nearest": 0.09}
_LAYOUTS = {
    "speech": {
        "ears": 0.17,
        "network": 0.05,
        "ring": 0.15,
        "table": 0.06,
        "line": 0.05,
        "pair": 0.17,
        "scattered": 0.03,
        "rings": 0.04,
        "single": 0.04,
        "mono": 0.17,
        "copies": 0.04,
        "call": 0.03,
    },
    "front": {"ears": 0.7, "pair": 0.2, "network": 0.1},
    "direction": {"ring": 0.7, "ears": 0.2, "line": 0.1},
    "nearest": {"table": 0.96, "call": 0.04},
}
_NOISES = dict(zip(NOISES, (0.12, 0.14, 0.13, 0.11, 0.08, 0.25, 0.05, 0.12), strict=True))
_VOICES = {"speaks": 0.93, "sings": 0.055, "screams": 0.015}
_SNR_RANGES_DB = [(-5, 5), (-9, 12), (5, 20), (18, 40), (40, 90)]
_LEAD_IN_S = 0.6  # is cut off, so that a scene can start in the middle of a word


@dataclass(frozen=True)
class Recipe:
    """What a scene holds.

    layout: one of `draw_stage`; or copies, one microphone on two channels; or call, two rooms
    talkers: one, turns, overlap (their turns overlap), together (both keep talking), or none
    target: speech keeps all talkers, front and direction the first, and nearest each node's own
    early: whether the target is the early part of the speech
    dry: the talkers are heard with no room, as by close microphones
    measured: the reverberation is that of a measured response
    late_noise: the noise is switched on after the start; `snr_db` holds from then on
    faults: whether the recording may be clipped, coded or broken
    voice: whether the first talker speaks, sings or screams
    """

    layout: str
    noise: str
    snr_db: float
    rt60_s: float
    seconds: float
    talkers: str = "one"
    target: str = "speech"
    early: bool = False
    motion: str = "still"
    dry: bool = False
    measured: bool = False
    late_noise: bool = False
    faults: bool = False
    voice: str = "speaks"


class Scene(NamedTuple):
    """mixture: (samples, channels); target: (samples, nodes), at each reference microphone.

    keys: the settings that ask the Enhancer for that target
    """

    mixture: Signal
    target: Signal
    layout: Layout
    sample_rate: int
    keys: dict[str, object]


def draw_recipe(rng: Generator) -> Recipe:
    def choose(shares: dict[str, float]) -> str:
        return str(rng.choice(list(shares), p=list(shares.values())))

    target = choose(_TARGETS)
    layout, any_speech = choose(_LAYOUTS[target]), target == "speech"
    early = rng.random() < (0.58 if any_speech else 0.4)
    dry = any_speech and layout != "table" and rng.random() < 0.09
    snr_shares = [0.52, 0.2, 0.17, 0.07, 0.04]
    if dry:
        snr_shares = [0.15, 0.1, 0.15, 0.15, 0.45]
    elif layout == "table" or target == "nearest":
        snr_shares = [0.02, 0.03, 0.3, 0.55, 0.1]
    elif early or not any_speech:
        snr_shares = [0.2, 0.14, 0.42, 0.2, 0.04]
    talkers = {"one": 0.56, "turns": 0.26, "overlap": 0.06, "together": 0.1, "none": 0.02}
    if layout == "table" or not any_speech:
        talkers = {"turns": 0.45, "overlap": 0.35, "together": 0.12, "one": 0.08}
    if target in ("front", "direction"):
        talkers = {"turns": 0.15, "overlap": 0.15, "together": 0.6, "one": 0.1}
    motions = {"still": 0.52, "sways": 0.3, "walks": 0.06, "jumps": 0.12}
    return Recipe(
        layout=layout,
        noise=choose(_NOISES),
        snr_db=rng.uniform(*_SNR_RANGES_DB[rng.choice(5, p=snr_shares)]),
        rt60_s=rng.uniform(0.2, 0.5)
        if rng.random() < (0.4 if early else 0.75)
        else rng.uniform(0.12, 1.1),
        seconds=rng.uniform(3, 5) if rng.random() < 0.25 else rng.uniform(6, 12),
        talkers=choose(talkers),
        target=target,
        early=early,
        motion=choose(motions if any_speech else {"still": 0.65, "sways": 0.35}),
        dry=dry,
        measured=rng.random() < 0.2,
        late_noise=rng.random() < 0.15,
        faults=True,
        voice=choose(_VOICES),
    )


def make_scene(rng: Generator, corpus: Corpus, recipe: Recipe) -> Scene:
    """Simulate the recipe, and record it with imperfect devices."""
    keys: dict[str, object] = {"dereverb": recipe.early}
    positions = None
    if recipe.layout == "copies":
        mixture, target, _, _ = _room(rng, corpus, replace(recipe, layout="mono"))
        gains = np.array([[1], [rng.choice([1, -1, 0.25])]], np.float32)
        mixture, target, nodes = gains * mixture, gains * target, [[0], [1]]
        if rng.random() < 0.5:
            faint = level(mixture[1]) * amplitude(rng.uniform(-70, -25))
            mixture += faint * rng.standard_normal(mixture.shape, np.float32)
        elif rng.random() < 0.4:
            mixture = coded(rng, mixture)
    elif recipe.layout == "call":
        alone = replace(recipe, layout="mono", talkers="one", target="speech")
        ends = [_room(rng, corpus, alone, pauses_s=4) for _ in range(2)]
        mixture, target = (np.concatenate([end[part] for end in ends]) for part in (0, 1))
        nodes = [[0], [1]]
    else:
        mixture, target, stage, azimuth_deg = _room(rng, corpus, recipe)
        nodes = stage.nodes
        if recipe.target == "direction":
            positions = stage.microphones.tolist()
            keys["direction_deg"] = (stage.receivers[0].facing_deg + azimuth_deg) % 360
    if recipe.target in ("front", "nearest"):
        keys["target"] = recipe.target
    rate = RATE
    if recipe.faults:
        mixture, target, rate = impaired(rng, mixture, target, nodes)
    gain = np.float32(rng.uniform(0.1, 0.8) / np.abs(mixture).max())
    listeners = None if recipe.layout in ("ears", "network", "pair") or positions is None else ()
    layout = Layout(nodes, listeners=listeners, positions=positions)
    return Scene((gain * mixture).T.copy(), (gain * target).T.copy(), layout, rate, keys)


def _room(
    rng: Generator, corpus: Corpus, recipe: Recipe, pauses_s: float | None = None
) -> tuple[Signal, Signal, Stage, float]:
    """The mixture and the targets, channels first; the stage; and the first talker's direction."""
    n = next_fast_len(round((recipe.seconds + _LEAD_IN_S) * RATE), real=True)
    stage = draw_stage(rng, recipe.layout, recipe.rt60_s)
    measured = corpus.responses[rng.integers(len(corpus.responses))] if recipe.measured else None
    acoustics = Acoustics(rng, stage, measured)
    places, azimuth_deg = _places(rng, stage, recipe)
    talkers = corpus.choose_talkers(rng, len(places))
    gates = _gates(rng, recipe.talkers, len(places), n, pauses_s)
    references = [node[0] for node in stage.nodes]
    wanted = np.ones((len(references), len(places)), np.float32)
    if recipe.target == "nearest":
        wanted = stage.owners().astype(np.float32)
    elif recipe.target != "speech":
        wanted[:, 1:] = 0
    speech = target = 0
    levels, seated = [], stage.seats is not None
    for talker, place, gate, keeps in zip(talkers, places, gates, wanted.T, strict=True):
        voice = corpus.speech(rng, talker, n)
        if recipe.voice != "speaks" and talker == talkers[0]:
            voice = sung(rng, voice, scream=recipe.voice == "screams")
        voice = voice * gate
        if recipe.dry:
            image = _dry(rng, stage, voice)
            early = image[references]
        else:
            image, early = acoustics.talker(place, voice, recipe.motion)
        gain = amplitude(rng.normal(0, 2.5))
        if not seated:  # people speak up when they are far away
            gain *= (level(gate) + 0.01) / (level(image[references[:2]]) + 1e-6)
        levels.append(gain * level(image[references]))
        speech = speech + gain * image
        target = target + gain * keeps[:, None] * (early if recipe.early else image[references])
    loudness = float(np.linalg.norm(levels)) if seated else 1.0
    noise = _noise(rng, corpus.without(talkers), acoustics, recipe.noise, n)
    noise *= amplitude(-recipe.snr_db) * loudness / level(noise[references[:2]])
    hiss = level(noise) * amplitude(rng.uniform(-45, -12) + min(max(recipe.snr_db - 10, 0), 15))
    if recipe.late_noise:
        noise *= _switched_on(rng, n)
    noise += hiss * self_noise(rng, noise.shape, stage.nodes)
    if recipe.talkers == "none":
        speech, target = 0 * speech, 0 * target
    cut = slice(round(_LEAD_IN_S * RATE), None)
    spread_db = 4.0 if recipe.layout in ("table", "scattered") else 0.5
    heard = through_microphones(
        rng, (speech + noise)[:, cut], target[:, cut], stage.nodes, spread_db
    )
    return *heard, stage, azimuth_deg


def _places(rng: Generator, stage: Stage, recipe: Recipe) -> tuple[list[np.ndarray], float]:
    """Where the talkers stand, and the direction in which the first is said to be."""
    if stage.seats is not None:
        return list(stage.seats), 0.0
    count = 1 if recipe.talkers in ("one", "none") else 2
    if recipe.target == "speech":
        return [stage.talker(rng, azimuth) for azimuth in rng.normal(0, 60, count)], 0.0
    said = rng.uniform(0, 360) if recipe.target == "direction" and recipe.layout == "ring" else 0.0
    count += count > 1 and rng.random() < 0.2
    offsets = rng.choice([-1, 1], count) * rng.uniform(35, 180 if said else 135, count)
    offsets[0] = rng.normal(0, 4)
    return [stage.talker(rng, said + offset, 2.5) for offset in offsets], said


def _gates(rng: Generator, pattern: str, count: int, n: int, pauses_s: float | None) -> Signal:
    """(talkers, samples): who speaks when."""
    if pattern == "together" and count > 1:
        gates = np.concatenate([_gates(rng, "one", 1, n, pauses_s) for _ in range(count)])
        gates[rng.permutation(count)[3:]] = 0
        return gates
    gates = np.zeros((count, n), np.float32)
    pauses_s = pauses_s or rng.choice([0.4, 2.5, 6], p=[0.72, 0.2, 0.08])
    place = int((_LEAD_IN_S + rng.uniform(0, pauses_s)) * RATE) if rng.random() < 0.55 else 0
    turn = rng.integers(count)
    while place < n:
        length = int(rng.uniform(1.2, 5 if count > 1 else 12) * RATE)
        gates[turn, place : place + length] = 1
        gap_s = (
            -rng.uniform(0, 0.6) * length / RATE
            if pattern == "overlap"
            else rng.uniform(0, pauses_s)
        )
        place += length + int(gap_s * RATE)
        if pattern != "one" and count > 1:
            turn = (turn + rng.integers(1, count)) % count
    gates[0, n // 2 :] += not gates.any()
    return uniform_filter1d(gates, RATE // 40, axis=1).clip(0, 1)


def _noise(rng: Generator, corpus: Corpus, acoustics: Acoustics, kind: str, n: int) -> Signal:
    """(channels, samples): point sources and a diffuse field.

    Sources play distant parts of one signal, and sometimes one plays another kind.
    """
    crowd = kind in ("babble", "restaurant")
    count = rng.integers(3, 7) if crowd else int(log_uniform(rng, 1, 6))
    signal = NOISES[kind](rng, corpus, n)
    signals = [
        amplitude(rng.normal(0, 2)) * np.roll(signal, int(n * (k + rng.uniform(0, 0.5)) / count))
        for k in range(count)
    ]
    if rng.random() < 0.35:
        other = NOISES[str(rng.choice(["recorded", "room tone", "clatter", "machine"]))]
        signals.append(amplitude(rng.uniform(-15, 3)) * other(rng, corpus, n))
        if rng.random() < 0.3:
            signals[-1] *= 2 * _switched_on(rng, n)
    noise = acoustics.sources(signals)
    if rng.random() < (0.7 if kind == "room tone" else 0.3):
        copies = np.stack([np.roll(signal, shift) for shift in rng.integers(n, size=len(noise))])
        noise += (
            amplitude(rng.uniform(-15, 8)) * level(noise) * unit(acoustics.field.spread(copies))
        )
    return noise


def _switched_on(rng: Generator, n: int) -> Signal:
    """The course of a noise that is far quieter at first, so that no onset passes for speech."""
    start_s, rise_s = _LEAD_IN_S + log_uniform(rng, 0.003, 5), log_uniform(rng, 0.01, 0.5)
    ramp = np.clip((np.arange(n, dtype=np.float32) / RATE - start_s) / rise_s, 0, 1)
    return np.maximum(ramp, amplitude(rng.uniform(-70, -15)))


def _dry(rng: Generator, stage: Stage, voice: Signal) -> Signal:
    """(channels, samples): a few samples apart, or all alike as in a mono file saved as stereo."""
    delays = rng.integers(rng.choice([1, 9, 9]), size=sum(map(len, stage.nodes)))
    return np.stack([np.roll(voice, delay) for delay in delays])
