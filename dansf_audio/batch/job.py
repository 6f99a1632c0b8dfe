"""What a job is and how it can end. All of it can be sent to another process."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.options import JobOptions as JobOptions  # OLD NAME
from dansf_audio.io.failures import describe_failure
from dansf_audio.layout import Layout


@dataclass(frozen=True)
class Job:
    """One input and the folder for its results.

    protected: the names of this run's inputs in that folder, which no output may replace
    """

    label: str
    paths: tuple[Path, ...]
    folder: Path
    is_room: bool = False
    protected: frozenset[str] = frozenset()

    @property
    def input(self) -> Input:
        return Input(self.label, self.paths, self.is_room)

    @property
    def size(self) -> int:
        """Bytes, as a guess at the work."""
        try:
            return sum(path.stat().st_size for path in self.paths)
        except OSError:
            return 0


class Outcome(NamedTuple):
    """`refused` is the user's mistake, and `failed` any other."""

    state: Literal["enhanced", "skipped", "refused", "failed"]
    report: Mapping[str, Any] = {}
    error: str = ""

    @classmethod
    def of_error(cls, error: BaseException) -> "Outcome":
        state: Any = "refused" if isinstance(error, UserError) else "failed"
        return cls(state, error=describe_failure(error))


class Compiling(NamedTuple):
    """The kernels are not in the cache yet."""


class Split(NamedTuple):
    """Nobody chose nodes, so these were made."""

    layout: Layout


# A number is the share of the job that is done.
Event = float | Compiling | Split | Outcome
Listener = Callable[[Event], None]
