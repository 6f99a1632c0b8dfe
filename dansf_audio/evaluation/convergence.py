"""Run the paper's convergence experiment, and write its figure and its numbers."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dansf_audio.fusion.experiment import Experiment
from dansf_audio.fusion.solvers import Array
from dansf_audio.io.atomic import atomic_folder, refuse_existing
from dansf_audio.io.text import FORMAT

FIGURE, NUMBERS = "convergence.png", "convergence.json"

# Names and colours, which readers with any colour vision can tell apart.
_STYLES = {
    "full": ("fully connected", "#0072b2"),
    "random": ("Erdős\u2013Rényi", "#e69f00"),
    "line": ("line", "#009e73"),
    "ring": ("ring", "#cc79a7"),
    "star": ("star", "#555555"),
}
# Below the squared precision of a double, and above the zero that a log axis cannot show.
_LEAST_ERROR = 1e-34


def run_convergence(
    experiment: Experiment,
    topologies: Sequence[str],
    out: Path,
    *,
    overwrite: bool,
    progress: Callable[[float], None],
) -> dict[str, list[float]]:
    """Return each topology's median error per iteration, averaged over nodes."""
    done, total = 0, len(topologies) * experiment.runs * experiment.iterations

    def advance(runs: int) -> None:
        nonlocal done
        done += runs
        progress(done / total)

    refuse_existing([out / FIGURE, out / NUMBERS], overwrite=overwrite)
    with atomic_folder(out, overwrite=overwrite) as draft:
        medians = {name: np.median(experiment.errors(name, advance), axis=0) for name in topologies}
        curves = {name: errors.mean(axis=1).tolist() for name, errors in medians.items()}
        numbers = {
            "format": FORMAT,
            "settings": asdict(experiment),
            **curves,
            "per_node": {name: errors.T.tolist() for name, errors in medians.items()},
        }
        (draft / NUMBERS).write_text(json.dumps(numbers) + "\n", encoding="utf-8")
        draw_convergence(experiment, medians).savefig(draft / FIGURE)
    return curves


def draw_convergence(experiment: Experiment, medians: Mapping[str, Array]) -> Figure:
    """Plot each topology's median errors, (iterations, nodes), with one curve per node."""
    figure = Figure(figsize=(6.4, 4.4), dpi=120, layout="constrained")
    axes = figure.subplots()
    iterations = np.arange(1, experiment.iterations + 1)
    marker = "." if experiment.iterations < 20 else None
    keys = []
    for topology, errors in medians.items():
        label, colour = _STYLES[topology]
        errors = np.maximum(errors, _LEAST_ERROR)
        axes.semilogy(iterations, errors, color=colour, linewidth=0.6, alpha=0.7, marker=marker)
        keys.append(Line2D([], [], color=colour, label=label))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)

    form = "DANSF as printed" if experiment.as_printed else "DANSF"
    statistics = f"blocks of {experiment.block:,}" if experiment.block else "exact statistics"
    axes.set_title(
        f"{form}: $K$ = {experiment.nodes}, $M_k$ = {experiment.channels}, "
        f"$Q$ = {experiment.outputs}, {statistics}\n"
        f"one curve per node, median of {experiment.runs} runs",
        fontsize=11,
    )
    axes.set_xlabel("iteration")
    axes.set_ylabel(r"relative error $\|X_k - X_k^*\|^2 \, / \, \|X_k^*\|^2$")
    axes.set_xlim(0, max(experiment.iterations, 2))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    return figure
