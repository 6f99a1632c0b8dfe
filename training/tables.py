"""Takes of people round a table, with a microphone each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d

from dansf_audio.layout import SPEED_OF_SOUND_M_S
from training.acoustics import Acoustics
from training.corpus import Corpus
from training.noises import NOISES
from training.rooms import Stage
from training.shaping import RATE, Signal, amplitude, level

SECONDS = 12
GAIN_STEP = RATE // 200


class Table(NamedTuple):
    """What a take holds.

    talk: turns, long turns, pauses (turns with long pauses between them), or together
    motion: as for `Acoustics.talker`
    dry: there is no room, only distance
    closeness_db: directional microphones raise each one's own person by up to this much
    """

    talk: str = "turns"
    motion: str = "still"
    measured: bool = False
    dry: bool = False
    noise: str = "room tone"
    snr_db: tuple[float, float] = (18, 38)
    closeness_db: float = 0.0


@dataclass(frozen=True)
class Take:
    """Signals are (microphones, samples).

    target: each person at their own microphone
    speaking: whether it is that person's turn
    speech: all that is said, as microphones with equal gains and no delay would hear it
    delays: by how many samples each channel is late
    rivals: in a call, what each person's voice is to be compared with
    """

    mixture: Signal
    target: Signal
    speaking: np.ndarray
    speech: Signal
    delays: np.ndarray
    rivals: Signal | None = None

    def through(self, row: int, device: Callable[[Signal], Signal]) -> "Take":
        mixture, target = self.mixture.copy(), self.target.copy()
        mixture[row], target[row] = device(mixture[row]), device(target[row])
        return replace(self, mixture=mixture, target=target)

    def scaled(self, row: int, gains: np.ndarray) -> "Take":
        """gains: one for each 5 ms"""
        n = self.mixture.shape[1]
        course = np.interp(np.arange(n), GAIN_STEP * np.arange(len(gains)), gains)
        return self.through(row, lambda signal: signal * course)

    def delayed(self, row: int, n: int, start: int = 0) -> "Take":
        """With a channel `n` samples later from `start` on."""
        delays, source = self.delays.copy(), np.arange(self.mixture.shape[1])
        delays[row, start:] += n
        source[start:] -= n
        inside = (source >= 0) & (source < len(source))
        take = self.through(row, lambda signal: signal.take(source, mode="clip") * inside)
        return replace(take, delays=delays)

    def levels_db(self, row: int) -> np.ndarray:
        """For each 5 ms, against the person's own speech."""
        power = uniform_filter1d(self.mixture[row].astype(float) ** 2, 2 * GAIN_STEP)[::GAIN_STEP]
        own = self.own_level(row)
        return 10 * np.log10(np.maximum(power / own**2, 1e-12))

    def own_level(self, row: int) -> float:
        """That of the person while they speak, or that of all sound if they never do."""
        spoken = self.target[row, self.speaking[row]]
        return max(level(spoken) if len(spoken) else 0.0, level(self.mixture[row]))

    def anyone(self, rng: Generator) -> int:
        return int(rng.integers(len(self.mixture)))

    def some(self, rng: Generator) -> list[int]:
        count = len(self.mixture)
        return rng.permutation(count)[: rng.integers(1, count + 1)].tolist()


def record(rng: Generator, corpus: Corpus, stage: Stage, table: Table) -> Take:
    """The first microphone of each node, at a gain of its own."""
    n, count, references = SECONDS * RATE, len(stage.seats), [node[0] for node in stage.nodes]
    measured = corpus.responses[rng.integers(len(corpus.responses))] if table.measured else None
    acoustics, turns = Acoustics(rng, stage, measured), _take_turns(rng, table.talk, count)
    fades = uniform_filter1d(turns.astype(np.float32), RATE // 40)
    distances = np.linalg.norm(stage.microphones[references] - stage.seats[:, None], axis=2)
    images = np.zeros((count, len(references), n), np.float32)
    for person, talker in enumerate(corpus.choose_talkers(rng, count)):
        voice = corpus.speech(rng, talker, n) * fades[person] * amplitude(rng.normal(0, 2.5))
        if table.dry:
            delays = np.round(distances[person] / SPEED_OF_SOUND_M_S * RATE).astype(int)
            images[person] = [np.roll(voice, delay) for delay in delays] / distances[
                person, :, None
            ]
        else:
            heard = acoustics.talker(stage.seats[person], voice, table.motion)[0]
            images[person] = heard[references]
        if table.closeness_db:
            images[person, person] *= amplitude(rng.uniform(0.4, 1) * table.closeness_db)
    speech, nearest = images.sum(axis=0), distances.argmin(axis=0)
    noise = acoustics.sources([NOISES[table.noise](rng, corpus, n) for _ in range(4)])[references]
    noise = noise / level(noise) + 0.15 * rng.standard_normal(noise.shape)
    mixture = speech + noise * level(speech) * amplitude(-rng.uniform(*table.snr_db))
    gains = 0.02 / level(speech) * 10 ** (rng.normal(0, 4, (len(references), 1)) / 20)
    return Take(
        mixture=(gains * mixture).astype(np.float32),
        target=(gains * images[nearest, range(len(nearest))]).astype(np.float32),
        speaking=turns[nearest],
        speech=speech / level(speech),
        delays=np.zeros(speech.shape, np.int16),
    )


def _take_turns(rng: Generator, talk: str, count: int) -> np.ndarray:
    """(people, samples): who speaks when."""
    if talk == "together":
        return np.ones((count, SECONDS * RATE), bool)
    speaking, start = np.zeros((count, SECONDS * RATE), bool), round(rng.uniform(0, 0.8) * RATE)
    longest_s, pause_s = 12 if talk == "long turns" else 3, 2.5 if talk == "pauses" else 0.4
    for person in np.tile(rng.permutation(count), SECONDS):
        stop = start + round(rng.uniform(1.3, longest_s) * RATE)
        speaking[person, start:stop] = True
        start = stop + round(rng.uniform(-0.4, pause_s) * RATE)
    return speaking
