"""`--target each` on simulated meetings: `python -m benchmarks.meetings DATA`.

DATA holds training/clean-speech and the noises of docs/model.md. Each track is scored against its
person's early speech at the first microphone. CPU time is given over that of `studio`.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.meeting_scenes import Meeting, make_meeting
from benchmarks.scenes import Audio, print_table
from dansf_audio import Settings, StudioEnhancer
from dansf_audio.enhancer.separation.separator import TalkerSeparator
from dansf_audio.enhancer.separation.survey import People, Survey
from dansf_audio.enhancer.targets.turns import Turn
from dansf_audio.enhancer.warmup import warm_up
from dansf_audio.reports.metrics import score
from training.shaping import RATE

SETTINGS = Settings(target="each", whole_take=True)
BLOCK, STEP_S = 65_536, 0.05


def survey(meeting: Meeting) -> People:
    surveying = Survey(RATE, meeting.layout, SETTINGS)
    for first in range(0, len(meeting.mixture), BLOCK):
        surveying.add(meeting.mixture[first : first + BLOCK])
    return surveying.finish()


def separate(meeting: Meeting) -> tuple[Audio, list[Turn]]:
    separator = TalkerSeparator(RATE, meeting.layout, SETTINGS, survey(meeting))
    return np.concatenate(
        [separator.process(meeting.mixture), separator.flush()]
    ), separator.turns()


def gains(meeting: Meeting, tracks: Audio) -> tuple[np.ndarray, list[int]]:
    """The people's mean gain in (SI-SDR, ESTOI), and each one's track. Without one they gain 0."""
    count, raw = meeting.targets.shape[1], meeting.mixture[:, 0]
    choices = np.column_stack([tracks, *[raw] * (count - tracks.shape[1])])
    fits = np.abs(meeting.targets.T @ choices) / (np.linalg.norm(choices, axis=0) + 1e-20)
    chosen = linear_sum_assignment(fits, maximize=True)[1].tolist()
    after, before = (
        [score(x, meeting.targets[:, k], RATE, with_pesq=False)[:2] for k, x in enumerate(signals)]
        for signals in (choices.T[chosen], [raw] * count)
    )
    return np.mean(np.array(after, float) - np.array(before, float), axis=0), chosen


def turn_errors(meeting: Meeting, turns: list[Turn], chosen: list[int]) -> tuple[float, float]:
    """The time that the turns miss and add, as shares of the true turns, pauses included."""
    times = np.arange(0, len(meeting.mixture) / RATE, STEP_S)
    true, found = np.zeros((2, 2 * len(chosen) + 6, len(times)), bool)
    for person, start_s, end_s in meeting.turns:
        true[chosen[person]] |= (start_s <= times) & (times < end_s)
    for track, start_s, end_s in turns:
        found[track] |= (start_s <= times) & (times < end_s)
    return (true & ~found).sum() / true.sum(), (found & ~true).sum() / true.sum()


def measure(meeting: Meeting, *, timed: bool) -> list[object]:
    started = time.process_time()
    tracks, turns = separate(meeting)
    seconds, cost = time.process_time() - started, ""
    if timed:
        started, studio = time.process_time(), StudioEnhancer(RATE, meeting.layout)
        studio.process(meeting.mixture)
        studio.flush()
        cost = f"{seconds / (time.process_time() - started):.2f}"
    (si_sdr_db, estoi), chosen = gains(meeting, tracks)
    missed, added = turn_errors(meeting, turns, chosen)
    in_order = "yes" if chosen == sorted(chosen) else "no"
    figures = f"{si_sdr_db:.1f}", f"{estoi:.3f}", f"{missed:.0%}", f"{added:.0%}"
    return [meeting.name, tracks.shape[1], in_order, *figures, cost]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(200, 242))
    parser.add_argument("--minutes", type=float, help="long meetings, with moves and silences")
    parser.add_argument("--count", action="store_true", help="only count the people")
    parser.add_argument("--cpu", action="store_true", help="also run studio, for the CPU time")
    given = parser.parse_args()
    warm_up()
    seconds = given.minutes and 60 * given.minutes
    meetings = (make_meeting(given.data, seed, seconds) for seed in given.seeds)
    name = "seed: microphones, people, RT60"
    if given.count:
        print_table([name, "found"], ([each.name, survey(each).n_found] for each in meetings))
        return
    header = [name, "tracks", "in order", "SI-SDR", "ESTOI", "turns missed", "added", "CPU"]
    print_table(header, (measure(each, timed=given.cpu) for each in meetings))


if __name__ == "__main__":
    main()
