"""What a job is and how it can end. All of it can be sent to another process."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from dansf_audio.audiogram import Audiogram
from dansf_audio.errors import UserError
from dansf_audio.io.arrays import MicrophoneArray
from dansf_audio.io.failures import describe_failure
from dansf_audio.layout import Layout
from dansf_audio.settings import Settings


@dataclass(frozen=True)
class JobOptions:
    """What the user asked of every input.

    flags: the settings that were given as options, which a room's own do not override
    """

    settings: Settings = field(default_factory=Settings)
    flags: Mapping[str, Any] = field(default_factory=dict)
    nodes: Layout | None = None
    array: MicrophoneArray | None = None
    audiogram: Audiogram | None = None
    stereo: bool = False
    align: bool = False
    overwrite: bool = False


@dataclass(frozen=True)
class Job:
    """One input and the folder for its results.

    paths: an audio file, the files of a take, or a room
    protected: the names of this run's inputs in that folder, which no output may replace
    """

    label: str
    paths: tuple[Path, ...]
    folder: Path
    is_room: bool = False
    protected: frozenset[str] = frozenset()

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
