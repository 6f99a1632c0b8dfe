"""A source's talkers over time, and directions.csv."""

import csv
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dansf_audio.enhancer.locating.array_model import ArrayModel, wrapped
from dansf_audio.enhancer.locating.locator import Locator
from dansf_audio.enhancer.locating.tracking import LONGEST_PAUSE_S, UPDATES_PER_S, Talker
from dansf_audio.inputs.source import Source
from dansf_audio.io.health import ChannelHealth

_DELAY_UPDATES = 1  # from the middle of the sound that an update is made from


class Row(NamedTuple):
    time_s: float
    talker: int
    azimuth_deg: float


@dataclass(frozen=True)
class Directions:
    """What `locate` found. The rows are in order of time."""

    rows: list[Row]
    duration_s: float
    warnings: list[str]

    def by_talker(self) -> dict[int, list[Row]]:
        numbers = sorted({row.talker for row in self.rows})
        return {number: [row for row in self.rows if row.talker == number] for number in numbers}

    def write_csv(self, path: Path) -> None:
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(Row._fields)
            writer.writerows((f"{t:.1f}", talker, f"{deg:z.1f}") for t, talker, deg in self.rows)


def find_directions(
    source: Source, model: ArrayModel, progress: Callable[[float], None] = lambda _: None
) -> Directions:
    """Run the locator over a source. `progress` gets the share that is done."""
    reader, n_samples = source.reader, 0
    locator = Locator(reader.sample_rate, model, source.settings.mask)
    health = ChannelHealth(reader.sample_rate, source.layout, reader.spans)

    def updates() -> Iterator[list[tuple[Talker, ...]]]:
        nonlocal n_samples
        for block in reader.blocks():
            health.observe(block)
            yield locator.process(block[:, model.columns])
            n_samples += len(block)
            progress(min(n_samples / (reader.n_samples or np.inf), 1.0))

    rows = speaking_rows(chain.from_iterable(updates()))
    warnings = source.warnings + reader.warnings + health.warnings()
    if source.scene and len({source.scene.clocks[k] for k in model.nodes}) > 1:
        warnings.append("the array's nodes have different clocks, which turns the directions")
    return Directions(rows, n_samples / reader.sample_rate, warnings)


def speaking_rows(updates: Iterable[tuple[Talker, ...]]) -> list[Row]:
    """A row for each update in which a talker is heard, and for the short pauses between those."""
    rows: list[Row] = []
    last: dict[int, tuple[int, float]] = {}
    for now, talkers in enumerate(updates, 1 - _DELAY_UPDATES):
        for number, azimuth, _ in (talker for talker in talkers if not talker.silent_s):
            then, before = last.get(number, (now - 1, azimuth))
            if now - then - 1 > LONGEST_PAUSE_S * UPDATES_PER_S:
                then = now - 1
            step = wrapped(azimuth - before) / (now - then)
            rows += [
                Row(k / UPDATES_PER_S, number, wrapped(azimuth - step * (now - k)))
                for k in range(then + 1, now + 1)
            ]
            last[number] = now, azimuth
    return sorted(rows)


def mean_and_range_deg(rows: list[Row]) -> tuple[float, float, float]:
    """The circular mean of the azimuths, and their 5th and 95th percentiles about it."""
    azimuths = np.array([row.azimuth_deg for row in rows])
    mean = float(np.angle(np.exp(1j * np.radians(azimuths)).sum(), deg=True))
    least, most = np.percentile([wrapped(azimuth - mean) for azimuth in azimuths], [5, 95])
    return mean, wrapped(mean + least), wrapped(mean + most)
