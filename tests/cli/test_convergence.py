import json
from pathlib import Path

import numpy as np
import pytest

from dansf_audio.evaluation.convergence import draw_convergence
from dansf_audio.fusion.experiment import Experiment

SMALL = ["convergence", "--nodes", 4, "--channels", 3, "--outputs", 2, "--runs", 3, "--graphs", 1]


def numbers(folder="out"):
    return json.loads(Path(folder, "convergence.json").read_text())


def test_the_files_hold_the_median_error_of_each_topology(cli):
    done = cli(*SMALL, "--iterations", 30, "--seed", 5, "--out", "a/b")
    assert done.status == 0
    stored = numbers("a/b")
    experiment = Experiment(4, 3, 2, runs=3, iterations=30, graphs=1, seed=5)
    assert (stored["format"], Experiment(**stored["settings"])) == (1, experiment)
    for topology in ("full", "random", "line"):
        medians = np.median(experiment.errors(topology), axis=0)
        assert stored[topology] == pytest.approx(medians.mean(axis=1), abs=0)
        assert np.array_equal(stored["per_node"][topology], medians.T)
        assert f"{stored[topology][-1]:.1e}" in done.out
    assert Path("a/b/convergence.png").read_bytes().startswith(b"\x89PNG")


def test_the_printed_algorithm_and_short_blocks_stop_short_and_replace_nothing_unasked(cli):
    line = [*SMALL, "--topology", "line", "--iterations", 80]
    assert cli(*line).status == 0
    assert "--overwrite" in cli(*line, "--as-printed").refusal
    assert numbers()["line"][-1] < 1e-9
    assert "full" not in numbers()
    for option in (["--as-printed"], ["--block", 100]):
        assert cli(*line, *option, "--overwrite").status == 0
        assert numbers()["line"][-1] > 1e-3


def test_the_figure_has_a_curve_per_node():
    medians = {"full": np.zeros((30, 4)), "line": np.arange(1.0, 121).reshape(30, 4)}
    (axes,) = draw_convergence(Experiment(nodes=4, iterations=30), medians).axes
    curves = np.array([line.get_ydata() for line in axes.lines])
    assert axes.get_yscale() == "log"
    assert (curves[:4] > 0).all()
    assert np.array_equal(curves[4:], medians["line"].T)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--runs", 0], "--runs"),
        (["--topology", "mesh"], "mesh"),
        (["--nodes", 500], "limit of 1000"),
        (["--iterations", 10**9], "use fewer"),
        (["--outputs", 71], "cannot give 71 outputs"),
        (["--block", 10], "use 34 or more"),
    ],
)
def test_a_wrong_option_is_named(cli, options, message):
    assert message in cli("convergence", *options).refusal
    assert not any(Path().iterdir())
