"""The simulation of the paper's section 4: the trace problem on three topologies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from dansf_audio.errors import UserError
from dansf_audio.fusion.network import Network
from dansf_audio.fusion.observations import Exact
from dansf_audio.fusion.problems import MinTrace
from dansf_audio.fusion.solvers import Array, adjoint, inner
from dansf_audio.fusion.topology import make_graph

SOURCE_VARIANCE = 0.5
NOISE_VARIANCE = 0.1
MIXING_VARIANCE = 0.2

MAX_CHANNELS = 1000
MAX_ERRORS = 50_000_000
# Runs are batched until one array of theirs has this many entries.
_BATCH_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Experiment:
    """The defaults are the paper's.

    graphs: how many random graphs the runs share, since only runs on one graph can be batched
    block: N, the fresh samples per iteration; None for exact statistics
    """

    nodes: int = 10
    channels: int = 7
    outputs: int = 3
    runs: int = 100
    iterations: int = 1000
    graphs: int = 10
    block: int | None = None
    seed: int = 0
    as_printed: bool = False

    def __post_init__(self) -> None:
        total = self.nodes * self.channels
        if total > MAX_CHANNELS:
            raise UserError(f"{total} channels is past the limit of {MAX_CHANNELS}: use fewer")
        if self.runs * self.iterations * self.nodes > MAX_ERRORS:
            raise UserError(f"runs x iterations x nodes is past {MAX_ERRORS:,}: use fewer")
        if self.outputs > total:
            raise UserError(f"{total} channels cannot give {self.outputs} outputs: ask for fewer")
        inputs = min(total, self.channels + (self.nodes - 1) * self.outputs)
        if self.block is not None and self.block < inputs:
            raise UserError(
                f"a block of {self.block} samples cannot give the covariance of a node's "
                f"{inputs} channels: use {inputs} or more"
            )

    def errors(self, topology: str, advance: Callable[[int], None] = lambda runs: None) -> Array:
        """Each filter's relative squared error after each iteration, (runs, iterations, nodes).

        advance: called after each iteration with the number of runs in the batch
        """
        n_graphs = min(self.graphs, self.runs) if topology == "random" else 1
        most = max(_BATCH_ENTRIES // (self.nodes * self.channels) ** 2, 1)
        errors = np.empty((self.runs, self.iterations, self.nodes))
        for number, runs in enumerate(np.array_split(np.arange(self.runs), n_graphs)):
            graph = make_graph(topology, self.nodes, self.seed * self.runs + number)
            for first in range(0, len(runs), most):
                batch = runs[first : first + most]
                for iteration, error in enumerate(self._run(graph, batch)):
                    errors[batch, iteration] = error
                    advance(len(batch))
        return errors

    def _run(self, graph: object, runs: Array) -> Iterator[Array]:
        # A run has the same problem and start on every topology, however it is batched.
        generators = [np.random.default_rng([self.seed, run]) for run in runs]

        def draw(*shape: int) -> Array:
            return np.array([generator.standard_normal(shape) for generator in generators])

        size, outputs = self.nodes * self.channels, self.outputs
        mixing = np.sqrt(MIXING_VARIANCE) * draw(size, outputs)
        covariance = SOURCE_VARIANCE * mixing @ adjoint(mixing) + NOISE_VARIANCE * np.eye(size)
        matrices = {"B": draw(size, outputs)}
        problems = [MinTrace(draw(outputs, outputs)) for _ in range(self.nodes)]
        start = draw(size, outputs)
        network = Network(
            problems, self.channels, outputs, graph, start=start, as_printed=self.as_printed
        )
        exact = Exact({"y": covariance}, matrices=matrices)
        optima = np.array([network.central(node, exact) for node in range(self.nodes)])
        norms = inner(optima, optima)

        observations: Iterator[Exact] = repeat(exact)
        if self.block is not None:
            blocks = sample_covariances(covariance, self.block, generators[0])
            observations = (Exact({"y": block}, matrices=matrices) for block in blocks)
        for _ in range(self.iterations):
            network.step(next(observations))
            misses = np.array([network.filter(node) for node in range(self.nodes)]) - optima
            yield (inner(misses, misses) / norms).T


def sample_covariances(
    covariance: Array, n_samples: int, generator: np.random.Generator
) -> Iterator[Array]:
    """Yield sample covariances (..., channels, channels) of blocks of real Gaussian samples.

    The problem sees a block only through its covariance, so that is drawn directly, by Bartlett's
    decomposition of the Wishart distribution. A long block then costs no more than a short one.
    """
    root = np.linalg.cholesky(covariance / n_samples)
    *batch, size = covariance.shape[:-1]
    rank = min(size, n_samples)
    rows, columns = np.tril_indices(size, -1, rank)
    diagonal = np.arange(rank)
    triangle = np.zeros((*batch, size, rank))
    while True:
        triangle[..., rows, columns] = generator.standard_normal((*batch, len(rows)))
        squares = generator.chisquare(n_samples - diagonal, (*batch, rank))
        triangle[..., diagonal, diagonal] = np.sqrt(squares)
        factor = root @ triangle
        yield factor @ adjoint(factor)
