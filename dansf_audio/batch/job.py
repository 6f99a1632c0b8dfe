"""A job, and the events that it reports. All of them can be pickled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import Input
from dansf_audio.io.failures import describe_failure
from dansf_audio.layout import Layout


@dataclass(frozen=True)
class Job:
    """One input and the folder for its results.

    protected: the names of this run's inputs in that folder, which no output may replace
    refusal: why the job cannot run, if that was found while looking for inputs
    """

    input: Input
    folder: Path
    protected: frozenset[str] = frozenset()
    refusal: str = ""

    @property
    def size(self) -> int:
        """The input's size in bytes, as an estimate of the work."""
        try:
            return sum(path.stat().st_size for path in self.input.paths)
        except OSError:
            return 0


class Outcome(NamedTuple):
    """How a job ended. `refused` is for a user's mistake, and `failed` for any other error."""

    state: Literal["enhanced", "skipped", "refused", "failed"]
    report: Mapping[str, Any] = {}
    error: str = ""

    @classmethod
    def of_error(cls, error: BaseException) -> "Outcome":
        state: Any = "refused" if isinstance(error, UserError) else "failed"
        return cls(state, error=describe_failure(error))


class Compiling(NamedTuple):
    """The kernels are being compiled, since the cache does not have them."""


class DefaultSplit(NamedTuple):
    """The user chose no nodes, so the job uses this default layout."""

    layout: Layout


class Notice(NamedTuple):
    """A line to show to the user."""

    text: str


# A number is the share of the job that is done.
Event = float | Compiling | DefaultSplit | Notice | Outcome
Listener = Callable[[Event], None]
