"""What one DANSF iteration costs as the network grows: time, and numbers per link."""

import argparse
import time
from collections import Counter
from collections.abc import Iterator

import networkx as nx
import numpy as np

from benchmarks.scenes import print_table
from dansf_audio.fusion import Block, MinTrace, Network

CHANNELS, OUTPUTS, SAMPLES = 7, 3, 1000
GRAPHS = {
    "line": nx.path_graph,
    "3-regular": lambda n_nodes: nx.random_regular_graph(3, n_nodes, seed=1),
    "full": nx.complete_graph,
}


def measure(graph: nx.Graph, iterations: int) -> tuple[float, int]:
    """The median CPU seconds of an iteration, and the most numbers one way on a link in any."""
    generator = np.random.default_rng(0)
    size = len(graph) * CHANNELS
    block = Block(
        {"y": generator.standard_normal((size, SAMPLES))},
        matrices={"B": generator.standard_normal((size, OUTPUTS))},
    )
    problems = [MinTrace(generator.standard_normal((OUTPUTS, OUTPUTS))) for _ in graph]
    network = Network(problems, CHANNELS, OUTPUTS, graph)
    seconds, busiest, before = [], 0, Counter()
    for _ in range(iterations):
        start = time.process_time()
        network.step(block)
        seconds.append(time.process_time() - start)
        sent = Counter()
        for (sender, receiver, _), numbers in network.traffic().items():
            sent[sender, receiver] += numbers
        busiest, before = max(busiest, *(sent - before).values()), sent
    return float(np.median(seconds)), busiest


def rows(sizes: list[int], iterations: int) -> Iterator[list[object]]:
    for name, make in GRAPHS.items():
        smallest = None
        for n_nodes in sizes:
            seconds, busiest = measure(make(n_nodes), iterations)
            smallest = smallest or seconds / n_nodes
            per_node = seconds / n_nodes / smallest
            yield [name, n_nodes, f"{1000 * seconds:.2f}", f"{per_node:.2f}", busiest]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer sizes and iterations")
    quick = parser.parse_args().quick
    header = ["graph", "K", "ms per iteration", "time per node, over K = 4", "numbers per link"]
    print_table(header, rows([4, 100], 10) if quick else rows([4, 10, 30, 100], 200))


if __name__ == "__main__":
    main()
