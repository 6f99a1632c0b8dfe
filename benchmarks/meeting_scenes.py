"""Simulated meetings, which differ in their microphones, people, room, noise and overlap."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from benchmarks.scenes import Audio
from dansf_audio import Layout
from dansf_audio.simulation.receivers import OpenArray, Receiver, SphereHead, unit_vectors
from dansf_audio.simulation.shoebox import Shoebox
from training.acoustics import Acoustics
from training.rooms import Stage
from training.shaping import RATE, amplitude, unit

KINDS = ("ring of 4", "ring of 6", "spread", "ears", "devices", "ring of 8", "pair")
MACHINES = ("server2", "hammering_machine", "keyboard", "music-sugar-plum", "whiny_machine")
BACKGROUNDS = ("boat", "stream-2", "buses", "harbour", "30-talkers")
_LEAST_VOICE_S, _TAIL_S, _SHIFT_M = 14, 1.2, 0.06


@dataclass(frozen=True)
class Meeting:
    """targets: (samples, people) each one's early speech at the first microphone"""

    name: str
    mixture: Audio
    targets: Audio
    layout: Layout
    turns: list[tuple[int, float, float]]
    azimuths_deg: list[float]


def make_meeting(data: Path, seed: int, seconds: float | None = None) -> Meeting:
    """The seed also chooses the microphones, the number of people, and who moves."""
    rng = np.random.default_rng(seed)
    kind, count = KINDS[seed % len(KINDS)], 1 + seed % 6
    count = min(count, 3) if kind in ("pair", "ears") else count
    has_machine, moves = seed % 4 == 1, seed % 5 == 2 or seconds is not None
    rt60_s, snr_db = rng.uniform(0.25, 0.7), rng.uniform(10, 28)
    stage, seats, azimuths = _draw_room(rng, kind, count, rt60_s)
    acoustics = Acoustics(rng, stage, None)
    seconds = seconds or max(16, 5 * count)
    n_samples, turns = round(seconds * RATE), _draw_turns(rng, count, seconds)

    mixture = np.zeros((len(stage.microphones), n_samples + round(_TAIL_S * RATE)), np.float32)
    targets = np.zeros((count, mixture.shape[1]), np.float32)
    voices = [path for path in sorted(data.glob("training/clean-speech/*.opus")) if _is_long(path)]
    for person, index in enumerate(rng.choice(len(voices), count, replace=False)):
        voice, said = _read(voices[index]) * amplitude(rng.uniform(-3, 3)), 0
        tails = int(rng.integers(1 << 30))
        for _, start_s, end_s in (turn for turn in turns if turn[0] == person):
            first, length = round(start_s * RATE), round((end_s - start_s) * RATE)
            words = voice.take(np.arange(said, said + length), mode="wrap")
            said += length
            place = seats[person] + moves * rng.normal(0, _SHIFT_M, 3) * [1, 1, 0.3]
            # The same random numbers give a person who sits still the same reverberation.
            acoustics._rng = np.random.default_rng(tails + moves * first)
            heard, early = acoustics.talker(place, np.pad(words, (0, round(_TAIL_S * RATE))))
            mixture[:, first : first + heard.shape[1]] += heard[:, : mixture.shape[1] - first]
            targets[person, first : first + heard.shape[1]] += early[0, : mixture.shape[1] - first]
    mixture, targets = mixture[:, :n_samples], targets[:, :n_samples]

    level, loop = mixture.std(), min(n_samples, 40 * RATE)
    background = _noise(data, BACKGROUNDS[rng.integers(len(BACKGROUNDS))])
    starts = rng.integers(len(background), size=len(mixture))
    noise = acoustics.field.spread(background.take(starts[:, None] + np.arange(loop), mode="wrap"))
    noise = unit(noise) * amplitude(-snr_db) + rng.normal(0, 0.003, noise.shape)
    machine = MACHINES[seed // 4 % len(MACHINES)]
    if has_machine:
        sound = acoustics.sources([np.resize(_noise(data, machine), loop)])
        noise += unit(sound) * amplitude(-rng.uniform(5, 12))
    mixture += level * noise.astype(np.float32).take(np.arange(n_samples), axis=1, mode="wrap")
    gain = np.float32(0.5 / np.abs(mixture).max())
    name = f"{seed}: {kind}, {count}, {rt60_s:.1f} s" + f", {machine}" * has_machine
    positions = [tuple(place) for place in stage.microphones.tolist()]
    layout = Layout(stage.nodes, positions=positions)
    return Meeting(
        name + ", moves" * moves, gain * mixture.T, gain * targets.T, layout, turns, azimuths
    )


def _draw_room(
    rng: Generator, kind: str, count: int, rt60_s: float
) -> tuple[Stage, np.ndarray, list[float]]:
    """The room with its microphones, the seats, and their azimuths from the table's centre."""
    size = rng.uniform([5, 4.5, 2.5], [8, 6.5, 3.3])
    centre = np.append(size[:2] / 2 + rng.uniform(-0.3, 0.3, 2), 0.9)
    places = np.arange(count) + rng.uniform(-0.18, 0.18, count)
    if kind in ("pair", "ears"):  # two microphones hear front and back alike
        azimuths = -75 + 150 * (places + 0.5) / count
    else:
        azimuths = rng.uniform(0, 360) + places * 360 / max(count, rng.uniform(2, 6))
    azimuths = rng.permutation(azimuths)
    seats = centre + rng.uniform(0.9, 1.8, (count, 1)) * unit_vectors(np.radians(azimuths), 0.0)
    seats[:, 2] = rng.uniform(1.1, 1.4, count)

    def ring(n: int, radius_m: float, place: np.ndarray) -> Receiver:
        angles = np.pi / 2 + 2 * np.pi * np.arange(n) / n
        return Receiver(OpenArray(radius_m * unit_vectors(angles, 0.0)), place)

    def somewhere(reach_m: float) -> np.ndarray:
        return centre + rng.uniform(-1, 1, 3) * [reach_m, reach_m, 0.1]

    if kind == "spread":
        sizes = [1] * int(rng.integers(4, 7))
        receivers = [ring(1, 0, somewhere(rng.choice([0.8, 1.9]))) for _ in sizes]
    elif kind == "devices":
        sizes = [2, 2, 2]
        receivers = [ring(2, 0.03, somewhere(1.0)) for _ in sizes]
    elif kind == "ears":
        sizes = [int(rng.choice([1, 3]))] * 2
        receivers = [Receiver(SphereHead(sizes[0]), centre + np.array([0, 0, 0.3]))]
    else:
        half, radius_m = {"4": (2, 0.032), "6": (3, 0.045), "8": (4, 0.1), "r": (1, 0.05)}[kind[-1]]
        sizes, receivers = [half, half], [ring(2 * half, radius_m, centre)]
    nodes = [part.tolist() for part in np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])]
    return Stage(Shoebox.from_rt60(size, rt60_s), receivers, nodes), seats, azimuths.tolist()


def _draw_turns(rng: Generator, count: int, seconds: float) -> list[tuple[int, float, float]]:
    """Everyone speaks once in order, and then some speak far more often than others."""
    turns: list[tuple[int, float, float]] = []
    start_s, overlap_s, shares = 0.4, rng.uniform(0.2, 1.5), rng.dirichlet(np.full(count, 2.0))
    while start_s < seconds - 1.5:
        person = len(turns)
        if person >= count:
            others = shares * (np.arange(count) != turns[-1][0]) + 1e-9
            person = int(rng.choice(count, p=others / others.sum()))
        end_s = min(start_s + rng.uniform(2.4, 4.2), seconds - 0.1)
        turns.append((person, start_s, end_s))
        start_s = end_s + (0.6 if count == 1 else -overlap_s * rng.uniform(0.5, 1))
        if seconds > 100 and rng.random() < 0.02:
            start_s += rng.uniform(10, 70)
    return turns


@cache
def _is_long(path: Path) -> bool:
    return soundfile.info(path).duration >= _LEAST_VOICE_S


def _noise(data: Path, name: str) -> Audio:
    return _read(next(data.glob(f"training/*noise/**/{name}.*")))


@cache
def _read(path: Path) -> Audio:
    with soundfile.SoundFile(path) as file:
        samples = file.read(40 * file.samplerate, dtype="float32", always_2d=True)[:, 0]
        return unit(soxr.resample(samples, file.samplerate, RATE))
