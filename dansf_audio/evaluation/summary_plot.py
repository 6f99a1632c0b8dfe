"""The plot of a sweep: each measure against the first key that was varied."""

import warnings
from collections.abc import Sequence
from io import StringIO
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dansf_audio.evaluation.rates import STYLES
from dansf_audio.evaluation.results import COLUMNS, TITLES, Results
from dansf_audio.io.text import printable

MOST_ROWS = 12
_MOST_PANELS, _MOST_TICKS, _LONGEST_TICK = 3, 25, 24
_AXIS_LETTERS, _MOST_WRAPPED_TICKS = 45, 4
_MEASURES = ("estoi", "si_sdr_db", "haspi", "snr_gain_db", "quiet_change_db", "loud_change_db")
# Users' text is left to the browser, and is never read as a formula.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "sweep", "text.parse_math": False}


class Point(NamedTuple):
    """One run. row: the other keys' values; means: by version and measure"""

    row: str
    value: str
    means: Results


def draw_sweep(points: Sequence[Point], key: str) -> str | None:
    """An SVG element with a row of panels for each `row`, or None if nothing was measured."""
    rows = list(dict.fromkeys(point.row for point in points))[:MOST_ROWS]
    values = list(dict.fromkeys(point.value for point in points))
    measures = [
        measure
        for measure in _MEASURES
        if any(point.means["dansf"].get(measure) is not None for point in points)
    ][:_MOST_PANELS]
    if not measures:
        return None
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(11, 0.7 + 3 * len(rows)), layout="constrained")
        grid = figure.subplots(len(rows), len(measures), squeeze=False, sharey="col")
        for row, panels in zip(rows, grid, strict=True):
            for measure, axes in zip(measures, panels, strict=True):
                _draw_panel(axes, [point for point in points if point.row == row], values, measure)
                axes.set_xlabel(key)
                axes.set_title(_shortened(row, 45), fontsize=10)
        handles = grid[0, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=len(STYLES), frameon=False)
        text = StringIO()
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def _draw_panel(axes: Axes, points: Sequence[Point], values: Sequence[str], measure: str) -> None:
    """Each version's mean over the inputs, and a dot for each input. Only numbers are joined."""
    are_numbers = all(_is_number(value) or value.casefold() == "none" for value in values)
    versions = list(points[0].means)
    for number, version in enumerate(versions):
        style: dict[str, Any] = {"marker": "o", "linestyle": "-" if are_numbers else "none"}
        style |= STYLES[version]
        shift = 0 if are_numbers else 0.1 * (number - (len(versions) - 1) / 2)
        found: dict[int, list[float]] = {}
        for point in points:
            if (figure := point.means[version].get(measure)) is not None:
                found.setdefault(values.index(point.value), []).append(figure)
        places = sorted(found)
        means = [np.mean(found[place]) for place in places]
        axes.plot(np.add(places, shift), means, label=TITLES[version], **style)
        dots = [(k + shift, each) for k in places if len(found[k]) > 1 for each in found[k]]
        x, y = np.reshape(dots, (-1, 2)).T
        axes.scatter(x, y, s=9, color=style["color"], alpha=0.35, lw=0)
    step = -(-len(values) // _MOST_TICKS)
    ticks = [_shortened(value, _LONGEST_TICK) for value in values[::step]]
    places, room = list(range(0, len(values), step)), _AXIS_LETTERS // len(ticks)
    axes.set_xticks(places, [fill(tick, max(room, 1)) for tick in ticks])
    if max(map(len, ticks)) > room and len(ticks) > _MOST_WRAPPED_TICKS:
        axes.set_xticklabels(ticks, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.4, len(values) - 0.6)
    axes.set_ylabel(COLUMNS[measure].axis_label)
    axes.tick_params(labelsize=8.5)
    axes.grid(axis="y", color="0.92")
    axes.spines[["top", "right"]].set_visible(False)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _shortened(text: str, length: int) -> str:
    """The end of the text, since paths differ there."""
    text = printable(text)
    return text if len(text) <= length else f"…{text[1 - length :]}"
