"""Quality against the rate on a link: runs under several caps, and their plot."""

from collections.abc import Callable, Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator, StrMethodFormatter

from dansf_audio.enhancer.plan import Plan
from dansf_audio.errors import UserError
from dansf_audio.evaluation.comparison import Recording, Version, mode_settings, process
from dansf_audio.evaluation.results import COLUMNS, TITLES, Results
from dansf_audio.settings import Settings

EXCERPT_S = 20  # of a longer recording, only the start is run again
MEASURES = ("estoi", "si_sdr_db")

# The page's colours, with a marker and a line that tell the curves apart without them.
STYLES: dict[str, dict[str, Any]] = {
    "dansf": {"color": "#2563eb", "marker": "o", "linewidth": 2.4, "zorder": 3},
    "frozen": {"color": "#0d9488", "marker": "s", "linestyle": "--", "markersize": 5},
    "central": {"color": "#9d4edd", "marker": "^"},
    "local": {"color": "#d97706"},
    "unprocessed": {"color": "#94a3b8"},
}


def plan_points(
    recording: Recording, settings: Settings, caps: Sequence[float]
) -> list[tuple[str, Settings]]:
    """Each point's version and settings, without the caps that a version cannot keep.

    Empty if there are no caps, no links or no target.
    """
    if not caps or recording.target is None or len(recording.layout.nodes) < 2:
        return []
    points = [("local", mode_settings(settings, "local"))]
    for name in ("frozen", "dansf", "central"):
        changes: dict[str, Any] = {"mode": "central" if name == "central" else "dansf"}
        changes |= {"compressor_step": 0.0} if name == "frozen" else {}
        for cap in (*sorted({*caps, settings.link_kbps or caps[0]}), None):
            try:
                capped = Settings(**settings.model_dump() | changes | {"link_kbps": cap})
                Plan(recording.sample_rate, recording.layout, capped)
            except (UserError, ValueError):
                continue
            points.append((name, capped))
    return points


def measure_points(
    recording: Recording,
    points: Sequence[tuple[str, Settings]],
    known: Sequence[Version],
    progress: Callable[[float], None],
    run: Callable[[Recording, Settings], Version] = process,
) -> Results:
    """The `rates` of evaluation.json. `known` are the versions already run, unprocessed first."""
    assert recording.target is not None
    rate, stop = recording.sample_rate, EXCERPT_S * recording.sample_rate
    target = recording.target[:stop]
    excerpt = Recording(rate, recording.layout, recording.mixture[:stop])
    whole = len(target) == len(recording.target)

    def entry(name: str, cap: float | None, version: Version) -> Results:
        output, nodes = version.output[:stop], range(target.shape[1])
        scores = [recording.score(output, node, with_pesq=False)._asdict() for node in nodes]
        values = {key: [each[key] for each in scores if each[key] is not None] for key in MEASURES}
        return {
            "version": name,
            "cap_kbps": cap,
            "kbps": round(max((link.kbps for link in version.traffic), default=0.0), 2),
            **{key: round(float(np.mean(v)), 4) if v else None for key, v in values.items()},
        }

    entries = [entry(known[0].name, None, known[0])]
    for done, (name, settings) in enumerate(points):
        progress(done / len(points))
        # A whole-take run over a longer recording has learnt from more than the excerpt.
        same = (v for v in known if v.settings == settings and (whole or not settings.whole_take))
        version = next(same, None) or run(excerpt, settings)
        entries.append(entry(name, settings.link_kbps, version))
    return {"duration_s": len(target) / rate, "points": entries}


def rate_table(points: Sequence[Results]) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with a row for each version and a column for each cap."""
    caps = [*sorted({point["cap_kbps"] for point in points} - {None}), None]
    cells = {(p["version"], p["cap_kbps"]): COLUMNS["estoi"].show(p["estoi"]) for p in points}
    uncapped = {p["version"]: f"{p['kbps']:.0f}" for p in points if p["cap_kbps"] is None}
    header = ["ESTOI", *(f"{cap:g} kbit/s" for cap in caps[:-1]), "no cap", "its kbit/s"]
    return header, [
        [TITLES[name], *(cells.get((name, cap), "-") for cap in caps), kbps]
        for name, kbps in uncapped.items()
    ]


def draw_rates(points: Sequence[Results]) -> bytes:
    """The plot as a PNG file. A version that sends nothing is a level line."""
    figure = Figure(figsize=(9, 3.6), dpi=160, layout="constrained")
    for axes, key in zip(figure.subplots(1, len(MEASURES)), MEASURES, strict=True):
        for name, style in STYLES.items():
            own = [p for p in points if p["version"] == name and p[key] is not None]
            rates, values = [p["kbps"] for p in own], [p[key] for p in own]
            if any(rates):
                # Nothing is measured between the highest cap and the run without one.
                axes.plot(rates[:-1], values[:-1], label=TITLES[name], **style)
                axes.plot(rates[-2:], values[-2:], **style | {"linestyle": ":", "linewidth": 0.9})
            elif own:
                axes.axhline(values[0], label=TITLES[name], **style)
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(FixedLocator([2**power for power in range(4, 22)]))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:.0f}"))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.tick_params(labelsize=8.5)
        axes.set_xlabel("kbit/s in each direction of a link")
        axes.set_ylabel(COLUMNS[key].axis_label)
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    keys = figure.axes[-1].get_legend_handles_labels()
    figure.legend(*keys, loc="outside upper center", ncols=len(STYLES), frameon=False)
    data = BytesIO()
    figure.savefig(data, format="png", metadata={"Software": None})
    return data.getvalue()
