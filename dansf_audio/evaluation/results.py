"""The figures of a comparison, as they are stored, and as rows for a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dansf_audio.evaluation.comparison import (
    STEP_S,
    WINDOW_S,
    Figures,
    Recording,
    Version,
    gain_measure,
    gain_over_time,
    listener_figures,
    node_figures,
)
from dansf_audio.reports.report import describe_links

TITLES = {
    "unprocessed": "Unprocessed",
    "local": "Local",
    "frozen": "Frozen compressors",
    "dansf": "DANSF",
    "central": "Central",
}

Results = dict[str, Any]


class Column(NamedTuple):
    title: str
    unit: str
    pattern: str
    span: float = 10.0  # the least range of its bars, so that a small difference looks small

    @property
    def axis_label(self) -> str:
        return f"{self.title}, {self.unit}" if self.unit else self.title

    def show(self, value: float | None) -> str:
        return "-" if value is None else format(value, self.pattern)


COLUMNS = {
    "si_sdr_db": Column("SI-SDR", "dB", "z.1f"),
    "estoi": Column("ESTOI", "", "z.3f", 1.0),
    "pesq": Column("PESQ", "", ".2f", 4.5),
    "haspi": Column("HASPI", "", ".3f", 1.0),
    "hasqi": Column("HASQI", "", ".3f", 1.0),
    "snr_gain_db": Column("SNR gain", "dB", "+z.1f"),
    "spatial_snr_gain_db": Column("Spatial gain", "dB", "+z.1f"),
    "speech_sdr_db": Column("Speech SDR", "dB", "z.1f"),
    "echo_change_db": Column("Echo", "dB", "+z.1f"),
    "own_voice_change_db": Column("Own voice", "dB", "+z.1f"),
    "alarm_change_db": Column("Alarm", "dB", "+z.1f"),
    "quiet_change_db": Column("Quiet parts", "dB", "+z.1f"),
    "loud_change_db": Column("Loud parts", "dB", "+z.1f"),
    "ild_error_db": Column("Target ILD", "dB", ".1f"),
    "itd_error_us": Column("Target ITD", "µs", ".0f"),
    "noise_ild_error_db": Column("Noise ILD", "dB", ".1f"),
    "noise_itd_error_us": Column("Noise ITD", "µs", ".0f"),
}


class Table(NamedTuple):
    """Rows to print. groups: a node's or listener's name, and each version's title and cells."""

    columns: list[Column]
    groups: list[tuple[str, list[tuple[str, list[str]]]]]


def measure(
    recording: Recording,
    versions: Sequence[Version],
    listener_names: Sequence[str],
    progress: Callable[[float], None] = lambda _: None,
    further: Callable[[Version, int], Figures] = lambda version, node: {},
) -> Results:
    """Measure the versions, of which the first is unprocessed. docs/evaluation.md has the keys.

    further: gives more figures for one version at one node
    """
    before, layout, seconds = (
        versions[0],
        recording.layout,
        len(recording.mixture) / recording.sample_rate,
    )
    nodes: list[Results] = []
    for k, name in enumerate(layout.names):
        progress(k / len(layout.names))
        nodes.append(
            {
                "name": name,
                "channels": [column + 1 for column in layout.nodes[k]],
                "figures": {
                    v.name: node_figures(recording, before, v, k) | further(v, k) for v in versions
                },
                "gain_db": {v.name: gain_over_time(recording, before, v, k) for v in versions[1:]},
                "beam": None,
            }
        )
    listeners = [
        {
            "name": name,
            "nodes": [layout.names[ear] for ear in ears],
            "figures": {v.name: listener_figures(recording, before, v, ears) for v in versions[1:]},
        }
        for name, ears in zip(listener_names, layout.listeners or (), strict=True)
    ]
    traffic = [link for version in versions if version.name == "dansf" for link in version.traffic]
    return _rounded(
        {
            "sample_rate": recording.sample_rate,
            "duration_s": seconds,
            "lookahead_ms": {
                v.name: v.lookahead and 1000 * v.lookahead / recording.sample_rate
                for v in versions[1:]
            },
            "mean": {v.name: mean_figures([n["figures"][v.name] for n in nodes]) for v in versions},
            "gain": {"measure": gain_measure(recording), "window_s": WINDOW_S, "step_s": STEP_S},
            "nodes": nodes,
            "listeners": listeners,
            "links": describe_links(traffic, layout.names),
        }
    )


def table(entries: Sequence[Results], keys: Iterable[str] = COLUMNS) -> Table:
    """Tabulate nodes or listeners, leaving out the columns in which nothing was measured."""
    rows = [figures for entry in entries for figures in entry["figures"].values()]
    used = {k: COLUMNS[k] for k in keys if any(row.get(k) is not None for row in rows)}
    groups = [
        (
            entry["name"],
            [
                (TITLES[version], [column.show(figures.get(key)) for key, column in used.items()])
                for version, figures in entry["figures"].items()
            ],
        )
        for entry in entries
    ]
    return Table(list(used.values()), groups)


def mean_figures(rows: Sequence[Mapping[str, float | None]]) -> dict[str, float | None]:
    """Each figure's mean over the rows in which it was measured."""
    keys = dict.fromkeys(key for row in rows for key in row)
    known = {key: [v for row in rows if (v := row.get(key)) is not None] for key in keys}
    return {key: float(np.mean(values)) if values else None for key, values in known.items()}


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return round(value, 4) if isinstance(value, float) else value
