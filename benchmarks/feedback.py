"""The gain that `feedback` adds in a closed loop, and what it costs.

    python -m benchmarks.feedback SCENE [--paths aid room ...]

SCENE is a recorded scene with a target, whose first two nodes are the ears. A gain of 0 dB is that
at which a plain amplifier just stays stable. The usable gain is the most, in steps of 5 dB, that
costs under 0.05 ESTOI against no loop and no canceller. The first 2 s are not scored.
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import soxr
from pystoi import stoi
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import butter, sosfilt

from benchmarks.scenes import Audio, Scene, load_scene
from dansf_audio import Enhancer, Layout, Settings

GAINS_DB = range(0, 31, 5)
MOST_LOSS = 0.05
SETTLING_S = 2


@dataclass(frozen=True)
class Loop:
    """A random path from two outputs to two ears' microphones.

    decay_ms: in which its response falls by 60 dB
    round_trip_ms: from handing out a sample until it can come back
    heard: own, each ear hears its own output; mono, one loudspeaker plays both; or stereo
    changes: whether a part of the path is replaced half-way
    """

    decay_ms: float
    round_trip_ms: float
    lowest_hz: float
    heard: str
    changes: bool = False

    def draw(self, rng: np.random.Generator, rate: int, n_microphones: int) -> np.ndarray:
        """(microphones, outputs, taps), whose loop gain at the ears' references peaks at 1."""
        time_ms = np.arange(round(self.decay_ms * rate / 1000)) * 1000 / rate
        path = rng.standard_normal((n_microphones, 2, len(time_ms)))
        path *= 10 ** (-3 * time_ms / self.decay_ms)
        path[..., 0] += np.linalg.norm(path, axis=-1)  # the direct sound
        half = n_microphones // 2
        if self.heard == "own":
            path[:half, 1] = path[half:, 0] = 0
        elif self.heard == "mono":
            path[:, 1] = path[:, 0]
        band = butter(2, (self.lowest_hz, min(6500, 0.45 * rate)), "band", fs=rate, output="sos")
        path = sosfilt(band, np.pad(path, [(0, 0), (0, 0), (rate // 1000, rate // 200)]))
        response = rfft(path[::half], max(8 * path.shape[-1], 4096)).transpose(2, 0, 1)
        return path / np.abs(np.linalg.eigvals(response)).max()


LOOPS = {
    "aid": Loop(decay_ms=5, round_trip_ms=2, lowest_hz=1200, heard="own", changes=True),
    "room": Loop(decay_ms=250, round_trip_ms=8, lowest_hz=150, heard="mono"),
    "laptop": Loop(decay_ms=150, round_trip_ms=40, lowest_hz=300, heard="stereo"),
    "wireless": Loop(decay_ms=150, round_trip_ms=200, lowest_hz=200, heard="mono"),
}


def close_loop(enhancer: Enhancer, mixture: Audio, loop: Loop, gain_db: float | None) -> Audio:
    """What the ears play, aligned with `mixture`. Microphones and outputs clip at full scale.

    The outputs are also the enhancer's last two input columns. gain_db: None opens the loop
    """
    rate, rng = enhancer.sample_rate, np.random.default_rng(0)
    round_trip = round(loop.round_trip_ms * rate / 1000)
    block = min(round_trip, rate // 125)
    first, other = (loop.draw(rng, rate, mixture.shape[1]) for _ in range(2))
    size = next_fast_len(first.shape[-1] + block, real=True)
    paths = rfft([first, 0.8 * first + 0.45 * other if loop.changes else first], size)
    n_samples = len(mixture) // block * block
    heard = np.pad(mixture, [(0, size + round_trip), (0, 0)])
    played = np.zeros((n_samples + block, 2), np.float32)
    enhancer.reset()
    for start in range(0, n_samples, block):
        now = slice(start, start + block)
        if gain_db is not None:
            path, arrival = paths[int(2 * start > n_samples)], start + round_trip - block
            feedback = irfft((path * rfft(played[now].T, size)).sum(axis=1), size)
            heard[arrival : arrival + size] += 10 ** (gain_db / 20) * feedback.T
        output = enhancer.filter(np.hstack([heard[now].clip(-1, 1), played[now]]))
        played[start + block : start + 2 * block] = output.clip(-1, 1)
        while enhancer.adapt():
            pass
    return played[block + enhancer.lookahead :]


def two_ears(rate: int, n_microphones: int, *, feedback: bool, **keys: object) -> Enhancer:
    """An enhancer for `close_loop`, with 5 ms of look-ahead unless that is among the keys."""
    playback = (n_microphones, n_microphones + 1) if feedback else ()
    layout = Layout(np.arange(n_microphones).reshape(2, -1).tolist(), playback=playback)
    return Enhancer(rate, layout, Settings(**{"lookahead_ms": 5, "feedback": feedback, **keys}))


def print_usable_gains(scene: Scene, mixture: Audio, names: list[str]) -> None:
    rate = scene.sample_rate

    def estoi(loop: Loop, gain_db: float | None, *, feedback: bool) -> float:
        enhancer = two_ears(rate, mixture.shape[1], feedback=feedback, dereverb=False)
        output = close_loop(enhancer, mixture, loop, gain_db)
        scored = slice(SETTLING_S * rate, len(output))
        return stoi(scene.target[scored, 0], output[scored, 0], rate, extended=True)

    free, cancelled = (estoi(LOOPS["room"], None, feedback=each) for each in (False, True))
    print(f"No loop: ESTOI {free:.3f}, and {cancelled:.3f} with feedback", flush=True)
    for name in names:
        usable = "none"
        for gain_db in GAINS_DB:
            if estoi(LOOPS[name], gain_db, feedback=True) < free - MOST_LOSS:
                break
            usable = f"{gain_db} dB"
        print(f"{name}: usable gain {usable}", flush=True)


def print_cpu(mixture: Audio, scene_rate: int) -> None:
    """The time of the enhancer alone, on a recorded run in which the room's path is learnt."""
    n_microphones = mixture.shape[1]
    for rate in (16_000, 48_000):
        sound = soxr.resample(mixture[: 4 * scene_rate], scene_rate, rate)
        recorder = two_ears(rate, n_microphones, feedback=True)
        with patch.object(recorder, "filter", wraps=recorder.filter) as calls:
            close_loop(recorder, sound, LOOPS["room"], 10)
        recorded = np.concatenate([call.args[0] for call in calls.call_args_list])
        seconds = []
        for feedback in (False, True):
            enhancer, began = two_ears(rate, n_microphones, feedback=feedback), time.process_time()
            enhancer.process(recorded)
            seconds.append(time.process_time() - began)
        print(f"{rate} Hz: feedback adds {seconds[1] / seconds[0] - 1:.0%} to the CPU time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    parser.add_argument("--paths", nargs="*", choices=LOOPS, default=list(LOOPS))
    arguments = parser.parse_args()
    scene = load_scene(arguments.scene)
    mixture = scene.mixture[:, [*scene.nodes[0], *scene.nodes[1]]]
    print_usable_gains(scene, mixture, arguments.paths)
    print_cpu(mixture, scene.sample_rate)


if __name__ == "__main__":
    main()
