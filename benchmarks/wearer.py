"""python -m benchmarks.wearer DATA WORK [PART...]: own voice and warning sounds, with hearing-aid.

The scenes are simulated from the validation part of DATA/training, from which neither detector
has learnt. WORK keeps the decoded recordings.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchmarks.scenes import print_table
from dansf_audio import Enhancer, Settings
from dansf_audio.enhancer.component_filtering import trace
from training import noises
from training.corpus import Corpus
from training.detectors import warning_scenes, warning_sounds
from training.detectors.examples import load_recorded_warnings, load_sounds, read_noise
from training.detectors.wearer_scenes import WearerRoom, through_devices
from training.shaping import RATE, Signal, amplitude, excerpt

SEED = 1_000_000  # no training scene has one this high
OWN_VOICE_DB = -10
# The partner's distance and direction, and by how many dB the wearer is louder.
CONVERSATIONS = {
    "ahead at 1.5 m": (1.5, 0, 15),
    "at 40 degrees": (1.2, 40, 15),
    "ahead at 0.6 m": (0.6, 0, 9),
    "ahead, as loud": (1.0, 0, 2),
}
# The parts of the three recordings that hold one kind of warning each, in seconds.
RECORDED = {
    "whoop": (0, 0.0, 1.8),
    "yelp": (0, 1.8, 4.0),
    "tower bell": (0, 4.0, 12.0),
    "fire siren": (1, 0.0, 5.3),
    "train whistle": (2, 0.0, 2.0),
    "train horn": (2, 2.0, 4.0),
    "crossing bell": (2, 8.5, 11.3),
}
Sound = Callable[[Generator, int], Signal]


def enhancer_for(signals: Signal, **keys: object) -> Enhancer:
    """signals: (microphones, samples), half of them at each ear"""
    nodes = np.arange(len(signals)).reshape(2, -1).tolist()
    return Enhancer(RATE, nodes, Settings(**{"lookahead_ms": 5, "keep_warnings": True, **keys}))


def enhance(signals: Signal, **keys: object) -> Signal:
    """The left ear's output."""
    enhancer = enhancer_for(signals, **keys)
    return np.concatenate([enhancer.process(signals.T), enhancer.flush()])[:, 0]


def level_db(heard: Signal, wanted: Signal) -> float:
    """The level of the part of `heard` that is `wanted`."""
    return float(20 * np.log10(abs(heard @ wanted) / (wanted @ wanted) + 1e-5))


def si_sdr_db(heard: Signal, wanted: Signal) -> float:
    part = wanted * (heard @ wanted) / (wanted @ wanted)
    return float(10 * np.log10((part @ part) / np.sum((heard - part) ** 2)))


def conversation_figures(rng: Generator, corpus: Corpus, index: int, name: str) -> list[float]:
    distance_m, azimuth_deg, louder_db = CONVERSATIONS[name]
    room = WearerRoom(rng, 1 + index % 3, distance_m, azimuth_deg)
    snr_db = max(rng.uniform(0, 10), 8 - louder_db)
    scene = room.converse(corpus, 12 * RATE, louder_db=louder_db, snr_db=snr_db)
    own, partner, noise = 0.01 * through_devices(rng, np.array(scene[:3]))
    turns = scene.partner_turns & ~scene.own_turns
    before_db = si_sdr_db((partner + noise)[0, turns], partner[0, turns])
    outputs = [
        enhance(partner + noise + speaks * own, dereverb=False, own_voice_db=own_voice_db)
        for speaks in (0, 1)
        for own_voice_db in (None, OWN_VOICE_DB)
    ]
    gains_db = [si_sdr_db(out[turns], partner[0, turns]) - before_db for out in outputs]
    spoken = np.flatnonzero(scene.own_turns & ~scene.partner_turns)
    heard, voice = outputs[-1][spoken], own[0, spoken]
    first_db = level_db(heard[:RATE], voice[:RATE])
    return [*gains_db, level_db(heard, voice), first_db, si_sdr_db(heard, voice)]


def own_voice(corpus: Corpus, n_scenes: int) -> None:
    def rows() -> Iterator[list[str]]:
        for number, name in enumerate(CONVERSATIONS):
            figures = [
                conversation_figures(np.random.default_rng([SEED, number, k]), corpus, k, name)
                for k in range(n_scenes)
            ]
            highest_db = np.max(figures, axis=0)[4]
            yield [name, *(f"{value:.1f}" for value in (*np.mean(figures, axis=0), highest_db))]

    gains = ["wearer silent", "with the flag", "wearer speaks", "with the flag"]
    voice = ["own level", "in the first second", "own SI-SDR", "highest own level"]
    print(f"\nThe partner's gain in SI-SDR, and the wearer's voice at {OWN_VOICE_DB} dB, all in dB")
    print_table(["partner", *gains, *voice], rows())


def sound_level_db(
    rng: Generator, corpus: Corpus, make: Sound, index: int, start_s: float, **keys: object
) -> float:
    """By how much a sound's power changes. Every second scene has speech that is as loud."""
    n, room = 6 * RATE, WearerRoom(rng, 2, 1.2)
    scene = room.converse(corpus, n, snr_db=15)
    sound = room.source(np.pad(make(rng, n), (round(start_s * RATE), 0))[:n])
    mixture = sound + scene.noise + index % 2 * scene.partner
    _, (heard,) = trace(enhancer_for(sound, **keys), 0.01 * mixture.T, [0.01 * sound.T])
    return float(10 * np.log10(np.sum(heard**2) / np.sum((0.01 * sound[::2]) ** 2)))


def sounds(corpus: Corpus, recordings: list[Signal], n_scenes: int) -> None:
    def recorded(which: int, start_s: float, end_s: float, rng: Generator, n: int) -> Signal:
        return np.resize(recordings[which][round(start_s * RATE) : round(end_s * RATE)], n)

    warnings: dict[str, Sound] = {
        kind.__name__: kind for kind in (*warning_sounds.KINDS, *warning_sounds.BLURRED_KINDS)
    }
    warnings |= {f"recorded {name}": partial(recorded, *part) for name, part in RECORDED.items()}
    others: dict[str, Sound] = {
        "hum, whine and fans": lambda rng, n: warning_scenes.steady_tones(rng, corpus, n),
        "recorded music": lambda rng, n: excerpt(rng, recordings[-1], n),
    }

    def rows() -> Iterator[list[str]]:
        for number, (name, make) in enumerate((warnings | others).items()):
            off, on = (
                [
                    sound_level_db(
                        np.random.default_rng([SEED, number, k]),
                        corpus,
                        make,
                        k,
                        start_s=1.5 if name in warnings and k % 3 else 0,
                        keep_warnings=keeps,
                    )
                    for k in range(n_scenes if keeps or name in others else 1)
                ]
                for keeps in (False, True)
            )
            yield [name, *(f"{value:.1f}" for value in (np.mean(off), np.mean(on), min(on)))]

    print("\nThe change of a sound's level, in dB")
    print_table(["sound", "keep_warnings off", "on", "on, lowest"], rows())


def speech_in_noise(corpus: Corpus, n_scenes: int) -> None:
    def change_db(rng: Generator, kind: Callable[..., Signal]) -> float:
        n, room = 8 * RATE, WearerRoom(rng, 2, 1.2)
        scene = room.converse(corpus, n, snr_db=12)
        noise = amplitude(-rng.uniform(0, 8)) * room.source(kind(rng, corpus, n))
        mixture = 0.01 * (scene.partner + scene.noise + noise)
        off, on = (enhance(mixture, dereverb=False, keep_warnings=k) for k in (False, True))
        return si_sdr_db(on, scene.partner[0]) - si_sdr_db(off, scene.partner[0])

    def rows() -> Iterator[list[str]]:
        kinds = noises.babble, noises.clatter, noises.machine, warning_scenes.traffic
        for number, kind in enumerate(kinds):
            changes = [
                change_db(np.random.default_rng([SEED, number, k]), kind) for k in range(n_scenes)
            ]
            yield [kind.__name__, f"{np.mean(changes):.2f}", f"{min(changes):.2f}"]

    print("\nWhat keep_warnings does to the SI-SDR of speech, in dB")
    print_table(["noise", "mean", "worst"], rows())


def main() -> None:
    parts = ["own-voice", "sounds", "speech"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("parts", nargs="*", default=parts, help=", ".join(parts))
    parser.add_argument("--scenes", type=int, default=3, help="for each row")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}: choose from {', '.join(parts)}")
    corpus = load_sounds(arguments.data, arguments.work, validation=True)
    if "own-voice" in arguments.parts:
        own_voice(corpus, arguments.scenes)
    if "sounds" in arguments.parts:
        music = read_noise(arguments.data / "training/noise/music-sugar-plum.flac")
        recordings = [*load_recorded_warnings(arguments.data), music]
        sounds(corpus, recordings, arguments.scenes)
    if "speech" in arguments.parts:
        speech_in_noise(corpus, arguments.scenes)


if __name__ == "__main__":
    main()
