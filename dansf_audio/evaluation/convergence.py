"""The figure of the paper's experiment: each node's error, iteration by iteration."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dansf_audio.fusion.experiment import Experiment
from dansf_audio.fusion.solvers import Array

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


def draw_convergence(experiment: Experiment, medians: Mapping[str, Array]) -> Figure:
    """medians: for each topology, (iterations, nodes)"""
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
