"""`dansf-audio convergence`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from dansf_audio.cli.options import Overwrite, out_option
from dansf_audio.cli.terminal import print_table, progress_bar, say

Topology = StrEnum("Topology", ["full", "random", "line", "ring", "star"])

_PAPERS_TOPOLOGIES = ("full", "random", "line")


def convergence(
    out: Annotated[Path, out_option("The folder for convergence.png and convergence.json.")] = Path(
        "out"
    ),
    nodes: Annotated[int, Option(metavar="K", min=1, help="Nodes in the network.")] = 10,
    channels: Annotated[int, Option(metavar="M", min=1, help="Channels at each node.")] = 7,
    outputs: Annotated[
        int, Option("--outputs", "--streams", metavar="Q", min=1, help="Columns of each filter.")
    ] = 3,
    topology: Annotated[
        list[Topology] | None,
        Option(
            metavar="NAME",
            help="full, random, line, ring or star; repeat for several. Default: the first three.",
        ),
    ] = None,
    runs: Annotated[int, Option(metavar="N", min=1, help="Monte Carlo runs.")] = 100,
    iterations: Annotated[int, Option(metavar="N", min=1, help="Iterations in each run.")] = 1000,
    graphs: Annotated[
        int, Option(metavar="N", min=1, help="Random graphs that the runs share. More is slower.")
    ] = 10,
    block: Annotated[
        int | None,
        Option(
            metavar="N",
            min=1,
            max=10**9,
            help="Fresh samples per iteration. Default: exact statistics.",
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Seeds every random draw.")] = 0,
    as_printed: Annotated[
        bool,
        Option("--as-printed", help="Run Algorithm 1 exactly as the paper prints it."),
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Run the paper's convergence experiment, and draw its figure."""
    from dansf_audio.evaluation.convergence import FIGURE, NUMBERS, run_convergence
    from dansf_audio.fusion.experiment import Experiment

    experiment = Experiment(
        nodes=nodes,
        channels=channels,
        outputs=outputs,
        runs=runs,
        iterations=iterations,
        graphs=graphs,
        block=block,
        seed=seed,
        as_printed=as_printed,
    )
    topologies = list(dict.fromkeys(map(str, topology or _PAPERS_TOPOLOGIES)))
    with progress_bar("convergence") as progress:
        curves = run_convergence(
            experiment, topologies, out, overwrite=overwrite, progress=progress
        )
    shown = [*(10**power for power in range(1, 8) if 10**power < iterations), iterations]
    print_table(
        ["error at iteration", *map(str, shown)],
        ([name, *(f"{curve[at - 1]:.1e}" for at in shown)] for name, curve in curves.items()),
    )
    say(f"Wrote {out / FIGURE} and {out / NUMBERS}")
