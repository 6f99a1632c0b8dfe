"""The plot of direction over time."""

from pathlib import Path

from matplotlib.figure import Figure

from dansf_audio.enhancer.locating.array_model import wrapped
from dansf_audio.locate.directions import Directions

_SIDES = {0: "front ", 90: "left ", -90: "right ", 180: "back ", -180: "back "}
_MARKERS = "os^Dv"  # so that talkers differ without colour too
_MOST_IN_LEGEND = 16


def plot_directions(directions: Directions, facing_deg: float | None, path: Path) -> None:
    """facing_deg: that of a line of microphones, which has only half a circle to show"""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    for k, (number, rows) in enumerate(directions.by_talker().items()):
        times, _, azimuths = zip(*rows, strict=True)
        label = f"talker {number}" if k < _MOST_IN_LEGEND else None
        axes.plot(times, azimuths, _MARKERS[k % len(_MARKERS)], markersize=3.5, label=label)
    ticks = range(-180, 181, 45 if facing_deg is None else 30)
    axes.set_yticks(ticks, [f"{_SIDES.get(tick, '')}{tick}°" for tick in ticks])
    centre, reach = (0, 185) if facing_deg is None else (wrapped(facing_deg), 95)
    axes.set(xlim=(0, max(directions.duration_s, 0.1)), ylim=(centre - reach, centre + reach))
    axes.set(xlabel="time, s", ylabel="azimuth (0° is +x, 90° is +y)")
    axes.grid(alpha=0.3)
    if facing_deg is not None:
        axes.set_title("A line of microphones: front and back are alike", loc="left", fontsize=10)
    if directions.rows:
        figure.legend(loc="outside right upper", markerscale=2, frameon=False)
    else:
        axes.text(0.5, 0.6, "No talker was found", ha="center", transform=axes.transAxes)
    figure.savefig(path, dpi=120)
