"""The built-in rooms: quality against rate, gains, cues, recovery, and a talker per node."""

import argparse
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from functools import cache, partial
from io import StringIO
from pathlib import Path

import numpy as np

from benchmarks.scenes import print_table
from dansf_audio import Settings
from dansf_audio.bundled import bundled_folder
from dansf_audio.evaluation.comparison import (
    Recording,
    Version,
    listener_figures,
    node_figures,
    process,
    room_recording,
    unprocessed,
)
from dansf_audio.evaluation.rates import draw_rates, measure_points, plan_points, rate_table
from dansf_audio.evaluation.results import COLUMNS
from dansf_audio.evaluation.run import PLOT
from dansf_audio.io.configurations import load_settings
from dansf_audio.reports.metrics import score
from dansf_audio.simulation.receivers import rotate
from dansf_audio.simulation.room import built_in_rooms, load_room
from dansf_audio.simulation.scene import simulate
from dansf_audio.simulation.schema import Room

MANUAL = Path(__file__).parents[1] / "docs" / "evaluation.md"
DEMO_CAPS = (32, 64, 128, 256)
CONFIGURATIONS = ("default", "hearing-aid")
GAINS = {"si_sdr_db": "+.1f", "estoi": "+.3f", "pesq": "+.2f", "snr_db": "+.1f"}
GAIN_TITLES = ("SI-SDR dB", "ESTOI", "PESQ", "SNR dB")
TARGET_CUES = ("ild_error_db", "itd_error_us")
NOISE_CUES = ("noise_ild_error_db", "noise_itd_error_us")

JUMP_AT_S, JUMP_DEG = 7.0, 60.0
RECOVERED, DUE_S = 0.8, 2.0
WINDOW_S, STEP_S, HELD_S, FOLLOWED_S = 1.0, 0.25, 1.0, 5.0


scene_of = cache(simulate)


class Bench:
    def __init__(self, mask: str) -> None:
        self.mask = mask
        self.run = cache(self._run)

    def settings(self, room: Room, configuration: str, **changes: object) -> Settings:
        return room.configure(load_settings(configuration), {"mask": self.mask, **changes})

    def record(self, room: Room, configuration: str = "default") -> Recording:
        return room_recording(scene_of(room), self.settings(room, configuration))

    def _run(self, room: Room, configuration: str, **changes: object) -> Version:
        return process(self.record(room), self.settings(room, configuration, **changes))

    def recovery(self, room: Room, configuration: str, event: str) -> list[str]:
        """Against an enhancer that has already heard the whole of the final arrangement once."""
        final = _jumped(room) if event == "jump" else _arrived(room) if event == "walk" else room
        settled = self.record(final, configuration)
        recording, event_s = self.record(room, configuration), 0.0
        if event == "jump":
            recording, event_s = _spliced(recording, settled, JUMP_AT_S), JUMP_AT_S
        elif event == "noise":
            recording, event_s = _quiet_until(recording, JUMP_AT_S), JUMP_AT_S
        elif event == "walk":
            event_s = room.talkers[0].path[-1][0]
        settings = self.settings(room, configuration)
        twice = Recording(
            recording.sample_rate, recording.layout, np.concatenate([settled.mixture] * 2)
        )
        outputs = (
            process(replace(recording, parts=()), settings).output,
            process(twice, settings).output[len(settled.mixture) :],
        )
        now, later = (
            _window_gains(each, output, event_s)
            for each, output in zip((recording, settled), outputs, strict=True)
        )
        pairs = list(zip(now.T, later.T, strict=True))
        return [measure(*pair) for measure in (_recovered_after, _share_when_due) for pair in pairs]


def gains(recording: Recording, after: Version, nodes: Sequence[int]) -> list[str]:
    before = unprocessed(recording)
    old, new = (
        np.array([[figures[key] for key in GAINS] for figures in rows], float).mean(axis=0)
        for rows in (
            [node_figures(recording, before, v, k) for k in nodes] for v in (before, after)
        )
    )
    return [format(*pair) for pair in zip(new - old, GAINS.values(), strict=True)]


def worst_cues(recording: Recording, after: Version, keys: Sequence[str]) -> list[str]:
    before = unprocessed(recording)
    rows = [listener_figures(recording, before, after, ears) for ears in recording.layout.listeners]
    return [COLUMNS[key].show(max((row[key] for row in rows), default=None)) for key in keys]


def _jumped(room: Room) -> Room:
    """The first talker, moved around the first listener or device."""
    centre = np.array((*room.listeners, *room.devices)[0].position)
    place = centre + rotate(room.talkers[0].position - centre, JUMP_DEG)
    talker = room.talkers[0].model_copy(update={"position": tuple(place)})
    return room.model_copy(update={"talkers": (talker, *room.talkers[1:])})


def _arrived(room: Room) -> Room:
    """The walker and the listener, as they end up."""
    (talker,), (listener,) = room.talkers, room.listeners
    talker = talker.model_copy(update={"position": talker.path[-1][1:], "path": ()})
    listener = listener.model_copy(update={"facing_deg": listener.turns[-1][1], "turns": ()})
    return room.model_copy(update={"talkers": (talker,), "listeners": (listener,)})


def _spliced(first: Recording, second: Recording, at_s: float) -> Recording:
    """One recording, then the other. They share their noise, but for its scale."""
    cut, scale = (
        round(at_s * first.sample_rate),
        second.parts[-1].samples.std() / first.parts[-1].samples.std(),
    )
    mixture = np.concatenate([scale * first.mixture[:cut], second.mixture[cut:]])
    return Recording(first.sample_rate, first.layout, mixture, second.target)


def _quiet_until(recording: Recording, at_s: float) -> Recording:
    """The noise is 30 dB softer at first."""
    cut, mixture = round(at_s * recording.sample_rate), recording.mixture.copy()
    mixture[:cut] -= (1 - 10**-1.5) * recording.parts[-1].samples[:cut]
    return Recording(recording.sample_rate, recording.layout, mixture, recording.target)


def _window_gains(recording: Recording, output: np.ndarray, event_s: float) -> np.ndarray:
    """(windows, SI-SDR and ESTOI) from the event on, as a mean over the first two nodes."""
    rate, before = recording.sample_rate, unprocessed(recording).output
    starts = np.round(rate * (event_s + np.arange(0, FOLLOWED_S, STEP_S))).astype(int)
    windows = [slice(start, start + round(WINDOW_S * rate)) for start in starts]
    old, new = (
        np.array(
            [
                [
                    score(sound[w, k], recording.target[w, k], rate, with_pesq=False)[:2]
                    for k in (0, 1)
                ]
                for w in windows
            ],
            float,
        )
        for sound in (before, output)
    )
    return (new - old).mean(axis=1)


def _recovered_after(gain: np.ndarray, settled: np.ndarray) -> str:
    """The centre of the first window from which the gain holds. Pauses count neither way."""
    if np.nanmean(settled) <= 0:
        return "no gain"
    good, bad = gain >= RECOVERED * settled, gain < RECOVERED * settled
    held = round(HELD_S / STEP_S)
    for k in range(len(gain) - held):
        if good[k] and not bad[k : k + held + 1].any():
            return f"{WINDOW_S / 2 + k * STEP_S:.2f}"
    return f"over {WINDOW_S / 2 + (len(gain) - held - 1) * STEP_S:.2f}"


def _share_when_due(gain: np.ndarray, settled: np.ndarray) -> str:
    first = round((DUE_S - WINDOW_S / 2) / STEP_S)
    due = slice(first, first + round(HELD_S / STEP_S) + 1)
    return f"{np.nanmean(gain[due]) / np.nanmean(settled[due]):.0%}"


def both(rows: Iterable[Sequence[str]]) -> list[str]:
    """The cells of the default configuration, each with that of hearing-aid in brackets."""
    return [a if a == b == "-" else f"{a} ({b})" for a, b in zip(*rows, strict=True)]


def room_cells(bench: Bench, room: Room, configuration: str) -> list[str]:
    recording, after = bench.record(room, configuration), bench.run(room, configuration)
    nodes = range(len(recording.layout.nodes))
    return [*gains(recording, after, nodes), *worst_cues(recording, after, TARGET_CUES)]


def noise_rows(bench: Bench, room: Room, shares: Sequence[float]) -> Iterator:
    recording = bench.record(room)
    for share in shares:
        after = bench.run(room, "default", keep_noise=share)
        yield (
            f"{share:g}",
            *gains(recording, after, (0, 1)),
            *worst_cues(recording, after, NOISE_CUES),
        )


def talker_rows(bench: Bench, room: Room, modes: Sequence[str]) -> Iterator:
    recording = bench.record(room)
    for listener, ears in zip(room.listeners, recording.layout.listeners, strict=True):
        for mode in modes:
            after = bench.run(room, "default", **{} if mode == "dansf" else {"mode": mode})
            yield listener.name, mode, *gains(recording, after, ears)


def demo_table(bench: Bench, room: Room, picture: Path | None) -> tuple[list[str], list[list[str]]]:
    recording, settings = bench.record(room), bench.settings(room, "default")
    points = plan_points(recording, settings, DEMO_CAPS)
    rates = measure_points(recording, points, [unprocessed(recording)], lambda _: None)
    if picture:
        picture.write_bytes(draw_rates(rates["points"]))
    return rate_table(rates["points"])


def show(header: Sequence[str], rows: Iterable[Sequence[str]], *, write: bool) -> None:
    """Print a table. With `write`, it also replaces the manual's table that has this header."""
    with redirect_stdout(StringIO()) as printed:
        print_table(header, rows)
    table = printed.getvalue().strip() + "\n"
    print(table)
    if write:
        pattern = "^" + re.escape(table.splitlines()[0]) + r"\n(\|.*\n)*"
        text, count = re.subn(pattern, lambda _: table, MANUAL.read_text("utf-8"), flags=re.M)
        if count != 1:
            raise SystemExit(f"{MANUAL} has {count} tables with that header")
        MANUAL.write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="a row or two of each table")
    size.add_argument("--write", action="store_true", help="remake the manual's tables and picture")
    parser.add_argument("--demo", action="store_true", help="only quality against rate")
    parser.add_argument("--mask", default=Settings().mask)
    options = parser.parse_args()
    bench, few = Bench(options.mask), slice(1 if options.quick else None)
    table = partial(show, write=options.write)
    rooms = {name: load_room(bundled_folder("rooms") / f"{name}.toml") for name in built_in_rooms()}
    if options.demo or not options.quick:
        table(
            *demo_table(bench, rooms["workshop"], MANUAL.with_name(PLOT) if options.write else None)
        )
    if options.demo:
        return
    table(
        ("room", *GAIN_TITLES, "target ILD dB", "target ITD µs"),
        (
            (name, *both(room_cells(bench, room, each) for each in CONFIGURATIONS))
            for name, room in list(rooms.items())[few]
        ),
    )
    table(
        ("keep_noise", *GAIN_TITLES, "noise ILD dB", "noise ITD µs"),
        noise_rows(bench, rooms["cafe"], (0.2,) if options.quick else (0, 0.1, 0.2, 0.4)),
    )
    events = [
        *((name, event) for event in ("start", "noise", "jump") for name in ("cafe", "usb-array")),
        ("walking", "walk"),
    ]
    table(
        ("room", "after", "SI-SDR s", "ESTOI s", "SI-SDR at 2 s", "ESTOI at 2 s"),
        (
            (name, event, *both(bench.recovery(rooms[name], c, event) for c in CONFIGURATIONS))
            for name, event in events[:: 4 if options.quick else 1]
        ),
    )
    table(
        ("listener", "mode", *GAIN_TITLES),
        talker_rows(bench, rooms["two-talkers"], ("dansf", "local", "central")[few]),
    )


if __name__ == "__main__":
    main()
