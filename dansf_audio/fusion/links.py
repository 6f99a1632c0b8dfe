"""Links that count every message that passes over them."""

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
        self._numbers: dict[tuple[int, int, str], int] = {}

    def send(self, sender: int, receiver: int, kind: str, payload: Payload) -> Payload:
        """Count `payload` and hand it over, uncopied. A complex value is two numbers."""
        if not self.graph.has_edge(sender, receiver):
            raise LookupError(f"there is no link from node {sender} to node {receiver}")
        key = (sender, receiver, kind)
        numbers = payload.size * (2 if payload.dtype.kind == "c" else 1)
        self._numbers[key] = self._numbers.get(key, 0) + numbers
        return payload

    def counts(self) -> dict[tuple[int, int, str], int]:
        """Real numbers sent so far, by (sender, receiver, kind)."""
        return self._numbers.copy()

    def reset(self) -> None:
        self._numbers = {}
