"""A user's own problem, named as `file.py:NAME`."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import get_args

from dansf_audio.errors import UserError
from dansf_audio.fusion.problem import Problem
from dansf_audio.io.audio_files import file_digest
from dansf_audio.io.text import suggestion
from dansf_audio.settings import Settings

BUILT_IN: tuple[str, ...] = get_args(Settings.model_fields["problem"].annotation)


@dataclass(frozen=True)
class ProblemFile:
    """Where a problem is. Each process loads it for itself."""

    path: Path
    name: str

    @classmethod
    def parse(cls, text: str) -> "ProblemFile":
        """The problem that `text` names, checked by loading it."""
        file, _, name = text.rpartition(":")
        if not (file.casefold().endswith(".py") and name.isidentifier()):
            raise UserError(
                f"there is no problem {text}{suggestion(text, BUILT_IN)}: "
                f"give {', '.join(BUILT_IN)}, or your own as file.py:NAME"
            )
        found = cls(Path(file).expanduser(), name)
        found.load()
        return found

    def describe(self) -> dict[str, str]:
        return {"file": self.path.name, "name": self.name, "sha256": file_digest(self.path)}

    def load(self) -> Problem:
        """Run the file. NAME is a problem, or a class or function that makes one unaided."""
        if not self.path.is_file():
            raise UserError(f"there is no file {self.path}: give the Python file with the problem")
        # As for a script, the file's neighbours can be imported, but they hide no package.
        if (folder := str(self.path.parent.resolve())) not in sys.path:
            sys.path.append(folder)
        spec = spec_from_file_location("dansf_audio_users_problem", self.path.resolve())
        assert spec is not None
        module = sys.modules[spec.name] = module_from_spec(spec)
        try:
            # Compiled anew, since Python's cache misses an edit within the same second.
            exec(compile(self.path.read_bytes(), str(self.path.resolve()), "exec"), vars(module))
            found = getattr(module, self.name, None)
            problem = found() if callable(found) and not isinstance(found, Problem) else found
        except (Exception, SystemExit) as error:
            raise self._traced_fault(error) or self._fault(error, None) from None
        if found is None:
            guess = suggestion(self.name, vars(module))
            raise UserError(f"{self.path} has no {self.name}{guess}: name a problem in it")
        if not isinstance(problem, Problem):
            raise UserError(
                f"{self.name} in {self.path} is no problem: "
                "derive it from dansf_audio.fusion.Problem"
            )
        return problem

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Within this, an error that the user's file raises becomes one line that says where."""
        try:
            yield
        except Exception as error:
            if fault := self._traced_fault(error):
                raise fault from None
            raise

    def _traced_fault(self, error: BaseException) -> UserError | None:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self.path.resolve())]
        return self._fault(error, lines[-1]) if lines else None

    def _fault(self, error: BaseException, line: int | None) -> UserError:
        place = self.path if line is None else f"{self.path}, line {line}"
        cause = " ".join(str(error).split())[:300]
        return UserError(f"{place}: {type(error).__name__}: {cause}; mend the file")
