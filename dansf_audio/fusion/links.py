"""Links that count every message that passes over them."""

from collections import Counter
from typing import Any, TypeVar

import networkx as nx
from numpy.typing import NDArray

Payload = TypeVar("Payload", bound=NDArray[Any])


class Links:
    """The links of a graph, which may change between messages.

    Threads may send at once if they send different kinds: each count then has one writer.
    """

    def __init__(self, graph: nx.Graph) -> None:
        self.graph = graph
        self._numbers: dict[tuple[int, tuple[int, ...], str], int] = {}

    def send(self, sender: int, receiver: int, kind: str, payload: Payload) -> Payload:
        """Count `payload` and hand it over, uncopied. A complex value is two numbers."""
        self._check(sender, receiver)
        return self.multicast(sender, (receiver,), kind, payload)

    def multicast(
        self, sender: int, receivers: tuple[int, ...], kind: str, payload: Payload
    ) -> Payload:
        """`send` on several links of a graph that does not change. Each of them counts it."""
        key = sender, receivers, kind
        before = self._numbers.get(key)
        if before is None:
            self._check(sender, *receivers)
        self._numbers[key] = (before or 0) + payload.size * (2 if payload.dtype.kind == "c" else 1)
        return payload

    def counts(self) -> dict[tuple[int, int, str], int]:
        """Real numbers sent so far, by (sender, receiver, kind)."""
        counts: Counter[tuple[int, int, str]] = Counter()
        for (sender, receivers, kind), numbers in self._numbers.copy().items():
            counts.update({(sender, receiver, kind): numbers for receiver in receivers})
        return dict(counts)

    def reset(self) -> None:
        self._numbers = {}

    def _check(self, sender: int, *receivers: int) -> None:
        for receiver in receivers:
            if not self.graph.has_edge(sender, receiver):
                raise LookupError(f"there is no link from node {sender} to node {receiver}")
