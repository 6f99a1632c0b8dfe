"""`locate` beside SRP-PHAT and MUSIC: `python -m benchmarks.locate [--real FOLDER]`.

FOLDER holds respeaker-*/mix.flac: a ReSpeaker USB v2's four raw channels, from one direction.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from pyroomacoustics import doa

from benchmarks.scenes import Audio, print_table
from dansf_audio import Layout
from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.locating.array_model import find_array_model, wrapped
from dansf_audio.enhancer.locating.locator import Locator
from dansf_audio.enhancer.masks.interface import MaskFactory
from dansf_audio.enhancer.masks.neural import WEIGHTS_FILE, NeuralMask, read_weights
from dansf_audio.io.arrays import find_array
from dansf_audio.locate.directions import Row, mean_and_range_deg, speaking_rows
from dansf_audio.simulation.room import load_room
from dansf_audio.simulation.scene import Scene, simulate
from dansf_audio.simulation.schema import Room

RATE, N_ROOMS, WINDOW_S, NEAR_DEG = 16_000, 12, 0.5, 15
TURNS = [(0, 1.0, 3.5), (1, 4.0, 6.5), (0, 7.0, 9.5), (1, 10.0, 12.5)]  # talker, start, end
DEVICES = [{"microphones": 5, "radius": 0.05}, {"array": "respeaker-usb"}, {"array": "uma8"}]
MACHINES = ["fan", "pink", "fan", "dishes"]

Method = Callable[[Audio, Layout], list[Row]]


def make_room(seed: int) -> tuple[Scene, list[float]]:
    """A room, and the azimuths of its two talkers and its machine."""
    random = np.random.default_rng(seed)
    size = [random.uniform(5.5, 8), random.uniform(5, 6.5), random.uniform(2.6, 3.2)]
    centre = complex(size[0] / 2 + random.uniform(-0.4, 0.4), size[1] / 2)
    azimuths = random.uniform(-180, 180) + random.uniform([0, 45, 185], [0, 140, 310])
    places = centre + random.uniform(1, 2.1, 3) * np.exp(1j * np.radians(azimuths))
    positions = np.stack([places.real, places.imag, random.uniform(1.1, 1.7, 3)], 1).tolist()
    talkers = [
        {
            "position": positions[k],
            "audio": f"voice-{(seed // 3 + k) % 3 + 1}",
            "speaks": [turn[1:] for turn in TURNS if turn[0] == k],
        }
        for k in range(2)
    ]
    room = {"size": size, "rt60_s": 0.5, "duration_s": 13, "snr_db": 5, "seed": seed}
    room |= {
        "devices": {"position": [centre.real, centre.imag, 1.0], **DEVICES[seed % len(DEVICES)]},
        "talkers": talkers,
        "noises": {"position": positions[2], "audio": MACHINES[seed % len(MACHINES)]},
    }
    return simulate(Room.model_validate(room)), azimuths.tolist()


def locate(mask: MaskFactory | str, sound: Audio, layout: Layout) -> list[Row]:
    model = find_array_model(layout)
    return speaking_rows(Locator(RATE, model, mask).process(sound[:, model.columns]))


def baseline(kind: type, n_sources: int, sound: Audio, layout: Layout) -> list[Row]:
    """pyroomacoustics' peaks in each window, from 300 to 3500 Hz, on a grid of 2 degrees."""
    columns, framing = find_array_model(layout).columns, Framing(RATE, False)
    places = np.array(layout.positions)[columns, :2].T
    finder = kind(places, RATE, framing.length, num_src=n_sources, n_grid=180)
    rows, length = [], round(WINDOW_S * RATE)
    for start in range(0, len(sound) - length + 1, length):
        window = sound[start : start + length, columns]
        frames = np.lib.stride_tricks.sliding_window_view(window, framing.length, 0)[:: framing.hop]
        spectra = np.fft.rfft(frames * framing.window).transpose(1, 2, 0)
        finder.locate_sources(spectra, num_src=n_sources, freq_range=[300, 3500])
        middle_s = (start + length / 2) / RATE
        rows += [Row(middle_s, 0, wrapped(each)) for each in np.degrees(finder.azimuth_recon)]
    return rows


def score(method: Method, rooms: list[tuple[Scene, list[float]]]) -> list[str]:
    """Where a method gives several directions at once, the best one counts as its error."""
    errors, turn_errors, machines, numbers, n_rows, seconds = [], [], 0, [], 0, 0.0
    for scene, azimuths in rooms:
        began = time.process_time()
        rows = method(scene.mixture, scene.layout)
        seconds += time.process_time() - began
        numbers.append(len({row.talker for row in rows} - {0}))
        machines += sum(abs(wrapped(row.azimuth_deg - azimuths[2])) < NEAR_DEG for row in rows)
        n_rows += len(rows)
        for talker, start_s, end_s in TURNS:
            best: dict[float, float] = {}
            for time_s, _, azimuth in (row for row in rows if start_s <= row.time_s <= end_s):
                best[time_s] = min(best.get(time_s, 180), abs(wrapped(azimuth - azimuths[talker])))
            errors += best.values()
            turn_errors += [np.median(list(best.values()))] if best else []
    n_turns = len(rooms) * len(TURNS)
    return [
        f"{np.median(errors):.1f}",
        f"{max(turn_errors):.1f}",
        f"{np.count_nonzero(np.array(turn_errors) <= NEAR_DEG)} of {n_turns}",
        f"{machines / n_rows:.1%}",
        f"{numbers.count(2)} of {len(rooms)}" if any(numbers) else "-",
        f"{seconds / sum(len(scene.mixture) / RATE for scene, _ in rooms):.3f}",
    ]


def report_walking(method: Method) -> None:
    scene = simulate(load_room("walking"))
    times, talkers, azimuths = np.array(method(scene.mixture, scene.layout)).T
    head = scene.geometry.arrays[0]
    x, y, _ = (scene.geometry.talkers[0].at(times) - head.receiver.position).T
    errors = np.abs(wrapped(azimuths - np.degrees(np.arctan2(y, x)) + head.facing.at(times)[:, 0]))
    print(
        f"\nwalking: {len(set(talkers))} talker(s), {len(times)} rows from {times[0]:.1f} s, "
        f"median error {np.median(errors):.1f}, largest {errors.max():.1f} degrees"
    )


def report_recordings(method: Method, folder: Path) -> None:
    for path in sorted(folder.glob("respeaker-*/mix.flac")):
        sound, array = soundfile.read(path, dtype="float32")[0], find_array("respeaker-usb")
        layout = Layout([[0, 1], [2, 3]], positions=[*array.microphones.values()])
        rows = method(sound, layout)
        for number in sorted({row.talker for row in rows}):
            own = [row for row in rows if row.talker == number]
            mean = mean_and_range_deg(own)[0]
            print(f"{path.parent.name}: talker {number} at {mean:.1f} degrees, {len(own)} rows")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", type=Path, metavar="FOLDER")
    parser.add_argument("--weights", type=Path, default=WEIGHTS_FILE)
    arguments = parser.parse_args()
    neural = partial(locate, partial(NeuralMask, weights=read_weights(arguments.weights)))
    methods: dict[str, Method] = {
        "`locate`": neural,
        "`locate --mask classic`": partial(locate, "classic"),
        "SRP-PHAT": partial(baseline, doa.SRP, 1),
        "MUSIC": partial(baseline, doa.MUSIC, 1),
        "MUSIC, two sources": partial(baseline, doa.MUSIC, 2),
    }
    rooms = [make_room(seed) for seed in range(N_ROOMS)]
    for method in methods.values():  # so that loading is not timed
        method(rooms[0][0].mixture[:RATE], rooms[0][0].layout)
    header = ["", "median error", "worst turn", "turns found", "at the machine", "two talkers"]
    rows = ([name, *score(method, rooms)] for name, method in methods.items())
    print_table([*header, "real-time factor"], rows)
    report_walking(neural)
    if arguments.real:
        report_recordings(neural, arguments.real)


if __name__ == "__main__":
    main()
