"""Echo cancellation on calls that are simulated with the faults of real laptops.

python -m benchmarks.echo DATA [--config NAME] [--calls N]
python -m benchmarks.echo DATA --speed
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import soxr
from numpy.random import Generator
from pystoi import stoi
from scipy.signal import butter, fftconvolve, sosfilt

from benchmarks.scenes import print_table
from dansf_audio import Enhancer, Layout, Settings, StudioEnhancer
from dansf_audio.dsp.resampler import Resampler
from dansf_audio.io.configurations import load_settings
from training.corpus import Corpus, load_corpus
from training.shaping import RATE, coloured, excerpt, unit, wander

# The parts of a call, in seconds. A change of the echo path comes at one of `CHANGES_S`.
START, FAR_ALONE, DOUBLE_TALK, FAR_AGAIN = (0, 2), (2, 6), (6, 11), (11.5, 14)
CHANGES_S = (3.5, 8.0)
SECONDS = 14


@dataclass(frozen=True)
class Faults:
    """What a call suffers from, beside reverberation and noise."""

    delay_ms: tuple[float, float] = (25, 120)
    drift: bool = False
    distortion: bool = False
    gain_control: bool = False
    clipping: bool = False
    jumps: bool = False
    moved: bool = False
    moving: bool = False
    erratic: bool = False  # the delay and each band's gain change faster than a filter can learn
    stereo: bool = False
    music: bool = False
    heard: bool = True
    interrupts: bool = False  # the near talker also speaks from the first moment
    n_microphones: int = 1
    rate: int = RATE


LAPTOP = Faults(drift=True, distortion=True, gain_control=True, clipping=True, jumps=True)
KINDS = {
    "plain": Faults(),
    "no delay, 4 microphones": Faults(delay_ms=(0, 1), n_microphones=4),
    "late, drift": Faults(delay_ms=(300, 500), drift=True),
    "distortion": Faults(distortion=True),
    "gain control, clipping": Faults(gain_control=True, clipping=True),
    "delay jumps": Faults(jumps=True),
    "moved loudspeaker": Faults(moved=True),
    "moving loudspeaker": Faults(moving=True),
    "stereo": Faults(stereo=True, n_microphones=2),
    "music": Faults(music=True, drift=True),
    "double talk first": Faults(interrupts=True, drift=True),
    "laptop": LAPTOP,
    "laptop, 48 kHz": replace(LAPTOP, rate=48_000),
    "erratic laptop": replace(LAPTOP, erratic=True, jumps=False),
    "not heard": Faults(heard=False, interrupts=True),
}


@dataclass(frozen=True)
class Call:
    """samples: (samples, microphones and playback); near: the near talker at the first one"""

    samples: np.ndarray
    near: np.ndarray
    layout: Layout
    faults: Faults


def response(rng: Generator, corpus: Corpus, decay_s: float, direct_db: float) -> np.ndarray:
    """A direct sound, early reflections, and a measured or random tail with that decay time."""
    time = np.arange(round(decay_s * RATE)) / RATE
    tail = rng.normal(size=len(time))
    if rng.random() < 0.5:
        measured = corpus.responses[rng.integers(len(corpus.responses))]
        measured = measured[np.abs(measured).argmax() + 40 :][: len(time)]
        tail = np.pad(measured, (0, len(time) - len(measured)))
    tail = tail * 10 ** (-3 * time / decay_s) * (time > 0.003)
    tail /= np.linalg.norm(tail)
    tail[rng.integers(20, 300, 6)] += rng.normal(0, 0.25, 6)
    tail[rng.integers(2, 8)] += 10 ** (direct_db / 20)
    return tail / np.linalg.norm(tail)


def distort(rng: Generator, signal: np.ndarray) -> np.ndarray:
    """A soft or hard limit, unequal on the two sides, with more distortion of the bass."""
    limit = rng.uniform(2, 4) * signal.std()
    bass = sosfilt(butter(2, 400, fs=RATE, output="sos"), signal) / limit
    signal = signal / limit + rng.uniform(0, 0.15) * np.tanh(bass) ** 2
    return limit * (np.tanh(signal) if rng.random() < 0.6 else np.clip(signal, -1.3, 1))


def echo_of(rng: Generator, corpus: Corpus, playback: np.ndarray, faults: Faults) -> np.ndarray:
    """(samples, channels) to (samples, microphones)."""
    time = np.arange(len(playback)) / RATE
    delay = np.full(len(time), rng.uniform(*faults.delay_ms) / 1000)
    if faults.drift:
        delay += rng.choice([-1, 1]) * rng.uniform(100e-6, 500e-6) * time
    for moment in CHANGES_S if faults.jumps else ():
        delay += (time > moment) * rng.choice([-0.01, 0.0004, 0.003, 0.01, 0.02, 0.06])
    if faults.erratic:
        delay += rng.uniform(0.2e-4, 3e-4) * np.log(wander(rng, len(time), 8.0, 8.7))
    # Each of these responses has its own share of each moment.
    place = np.zeros(len(time))
    if faults.moved:
        place = np.interp(time, np.add.outer(CHANGES_S, [0, 0.1]).ravel(), [0, 1, 1, 2])
    elif faults.moving:
        place = time / 1.5
    decay_s, direct_db = rng.uniform(0.2, 0.6), rng.uniform(-3, 12)
    bass_cut = butter(2, rng.uniform(100, 500), "highpass", fs=RATE, output="sos")
    echo = np.zeros((len(time), faults.n_microphones))
    for channel in playback.T:
        played = distort(rng, channel) if faults.distortion else channel
        if faults.erratic:
            low = sosfilt(butter(2, 1000, fs=RATE, output="sos"), played)
            played = sum(band * wander(rng, len(time), 15.0, 2) for band in (low, played - low))
        played = sosfilt(bass_cut, played)
        played = soxr.resample(played, RATE, 16 * RATE)
        played = np.interp((time - delay) * 16 * RATE, np.arange(len(played)), played, left=0)
        for microphone in echo.T:
            fixed = response(rng, corpus, decay_s, direct_db)
            for index in range(int(np.ceil(place.max())) + 1):
                path = response(rng, corpus, decay_s, direct_db)
                path = 0.4 * path + fixed if faults.moving else path
                share = np.maximum(1 - np.abs(place - index), 0)
                microphone += share * fftconvolve(played, path)[: len(time)]
    return echo / echo[:, 0].std()


def during(span: tuple[float, float], rate: int = RATE) -> slice:
    return slice(round(span[0] * rate), round(span[1] * rate))


def simulate_call(rng: Generator, corpus: Corpus, faults: Faults) -> Call:
    """The echo is from 3 dB below the near talker to 12 dB above."""
    n, count = SECONDS * RATE, faults.n_microphones
    far_talker, other_talker, near_talker = corpus.choose_talkers(rng, 3)
    far = corpus.speech(rng, far_talker, n)
    if faults.music:
        far = unit(excerpt(rng, corpus.noises[rng.integers(len(corpus.noises))], n, 1.0))
        notes = 110 * 2 ** (rng.integers(0, 30, (3, SECONDS * 3)) / 12)
        phases = 2 * np.pi * np.cumsum(notes[:, np.arange(n) * 3 // RATE], axis=1) / RATE
        far = unit(0.2 * far + sum(np.sin(k * phases).sum(axis=0) / k for k in range(1, 7)))
    playback = far[:, None]
    if faults.stereo:  # two far talkers take turns, each panned to a place of their own
        turn = (np.arange(n) // (4 * RATE) % 2)[:, None]
        other = corpus.speech(rng, other_talker, n)[:, None]
        playback = np.where(turn, other * rng.uniform(0.2, 1, 2), playback * [1, 1])
    echo = echo_of(rng, corpus, playback, faults) * 10 ** (rng.uniform(-3, 12) / 20)

    dry = np.zeros(n)
    for span in (DOUBLE_TALK, (0, 4)) if faults.interrupts else (DOUBLE_TALK,):
        dry[during(span)] = corpus.speech(rng, near_talker, len(dry[during(span)]))
    room = partial(response, rng, corpus, rng.uniform(0.2, 0.4), rng.uniform(3, 12))
    near = np.transpose([fftconvolve(dry, room())[:n] for _ in range(count)])
    near /= near[during(DOUBLE_TALK), 0].std()
    noise = np.transpose([unit(coloured(rng, rng.normal(size=n), 3, -3)) for _ in range(count)])
    heard = near + faults.heard * echo + noise * 10 ** (-rng.uniform(22, 40) / 20)
    if faults.gain_control:  # it wanders, and turns loud passages down
        level = np.sqrt(sosfilt(butter(1, 0.7, fs=RATE, output="sos"), heard[:, 0] ** 2))
        gain = wander(rng, n, 1.0, 2) / np.maximum(level / heard.std(), 1) ** 0.6
        heard, near = heard * gain[:, None], near * gain[:, None]
    if faults.clipping:
        limit = np.quantile(np.abs(heard), rng.uniform(0.995, 0.9995))
        heard = np.clip(heard, -limit, limit)
    level = 10 ** rng.uniform(-2.3, -1.3)
    samples = np.c_[level * heard, 10 ** rng.uniform(-2, -1) * playback, level * near[:, 0]]
    samples = samples.astype(np.float32)
    if faults.rate != RATE:
        samples = Resampler(RATE / faults.rate).read(
            samples, 0, RATE / faults.rate, SECONDS * faults.rate
        )
    samples += rng.normal(0, 1e-5, samples.shape)
    nodes = np.arange(count).reshape(-1, min(count, 2)).tolist()
    layout = Layout(nodes, playback=range(count, count + playback.shape[1]))
    return Call(samples[:, :-1], samples[:, -1], layout, faults)


def calls(corpus: Corpus, faults: Faults, count: int, seed: int) -> Iterator[Call]:
    for index in range(count):
        yield simulate_call(np.random.default_rng([seed, index]), corpus, faults)


def enhance(call: Call, settings: Settings) -> np.ndarray:
    kind = StudioEnhancer if settings.whole_take else Enhancer
    enhancer = kind(call.faults.rate, call.layout, settings)
    return np.concatenate([enhancer.process(call.samples), enhancer.flush()])[:, 0]


def measure(call: Call, output: np.ndarray) -> list[float]:
    """The echo's fall in three parts, and the near talker's SI-SDR and ESTOI in double talk."""
    rate, figures = call.faults.rate, []
    for span in (START, FAR_ALONE, FAR_AGAIN):
        before, after = call.samples[during(span, rate), 0].std(), output[during(span, rate)].std()
        is_alone = call.faults.heard and (span == FAR_AGAIN or not call.faults.interrupts)
        figures.append(20 * np.log10(before / (after + 1e-3 * before)) if is_alone else np.nan)
    near, heard = call.near[during(DOUBLE_TALK, rate)], output[during(DOUBLE_TALK, rate)]
    part = near * (heard @ near) / (near @ near)
    si_sdr = 10 * np.log10((part @ part) / np.sum((heard - part) ** 2))
    return [*figures, si_sdr, stoi(near, heard, rate, extended=True)]


def print_quality(corpus: Corpus, settings: Settings, count: int) -> None:
    rows = []
    for seed, (name, faults) in enumerate(KINDS.items()):
        figures = [measure(c, enhance(c, settings)) for c in calls(corpus, faults, count, seed)]
        *levels, estoi = np.mean(figures, axis=0)
        rows.append([name, *(f"{x:.1f}".replace("nan", "") for x in levels), f"{estoi:.2f}"])
    print_table(("call", "first 2 s", "next 4 s", "after double talk", "SI-SDR", "ESTOI"), rows)


def print_speed(corpus: Corpus) -> None:
    settings, rows = load_settings("hearing-aid"), []
    for rate in (16_000, 48_000):
        for stereo in (False, True):
            faults = Faults(drift=True, stereo=stereo, n_microphones=6, rate=rate)
            call = next(calls(corpus, faults, 1, 0))
            plain = Layout([[0, 1, 2], [3, 4, 5]])
            layouts = plain, replace(plain, playback=call.layout.playback)
            enhancers, times = [Enhancer(rate, each, settings) for each in layouts], np.zeros(2)
            for enhancer in enhancers:  # load the kernels
                enhancer.process(call.samples[: 2 * rate])
                enhancer.reset()
            # The two take turns, so that a slow spell slows both.
            for block in np.array_split(call.samples, 4 * SECONDS):
                for index, enhancer in enumerate(enhancers):
                    start = process_time()
                    enhancer.process(block)
                    times[index] += process_time() - start
            added = times[1] / times[0] - 1
            rows.append([str(rate), "stereo" if stereo else "mono", f"{added:.2f}"])
    print_table(("sample rate", "playback", "CPU added to hearing-aid"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds training/")
    parser.add_argument("--config", default="default")
    parser.add_argument("--calls", type=int, default=4, help="of each kind")
    parser.add_argument("--speed", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        corpus = load_corpus(args.data, Path(cache), validation=True)
    if args.speed:
        print_speed(corpus)
    else:
        print_quality(corpus, load_settings(args.config, {"dereverb": False}), args.calls)


if __name__ == "__main__":
    main()
