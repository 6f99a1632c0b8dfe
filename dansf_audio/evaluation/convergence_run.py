"""The paper's experiment, from its options to its figure and its numbers."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from dansf_audio.evaluation.convergence import draw_convergence
from dansf_audio.fusion.experiment import Experiment
from dansf_audio.io.atomic import atomic_folder, refuse_existing
from dansf_audio.io.text import FORMAT

FIGURE = "convergence.png"
NUMBERS = "convergence.json"


def run_convergence(
    experiment: Experiment,
    topologies: Sequence[str],
    out: Path,
    *,
    overwrite: bool,
    progress: Callable[[float], None],
) -> dict[str, list[float]]:
    """Returns each topology's median error per iteration, averaged over nodes."""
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
