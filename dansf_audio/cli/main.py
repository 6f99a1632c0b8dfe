"""The entry point, and the one place where a failure becomes a line and an exit status."""

import gc
import glob
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Annotated, Any

import typer

import dansf_audio
from dansf_audio.errors import InputWarning, UserError
from dansf_audio.io.failures import describe_failure, keep_interrupts, was_interrupted

# Each is a module of this package with a function, or a Typer, of the same name.
COMMANDS = [
    "enhance",
    "live",
    "locate",
    "devices",
    "convergence",
    "simulate",
    "evaluate",
    "node",
]
_INTERRUPTED = 128 + signal.SIGINT
_GARBAGE_THRESHOLD = 100_000  # new objects between two collections


def main() -> int:
    """Set up the process, run its command line, and return the exit status."""
    # The matrices are tiny, so more threads only get in the way of --jobs and of live audio.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Most objects are those of imported modules. Searching them for garbage, while they load and
    # again at exit, would take a fifth of a short run.
    gc.set_threshold(_GARBAGE_THRESHOLD)
    received = keep_interrupts()
    status = run(_expand_wildcards(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:])
    gc.freeze()
    return 128 + received[0] if received and status == _INTERRUPTED else status


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        command = typer.main.get_command(_app(arguments))
        words = list(arguments) or ["--help"]
        with _input_warnings_as_lines():
            status = command.main(words, "dansf-audio", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        status = _INTERRUPTED
    except UserError as error:
        return _fail(str(error), 2)
    except typer.TyperException as error:
        command_path = getattr(getattr(error, "ctx", None), "command_path", "dansf-audio")
        message = " ".join(error.format_message().replace("Value error, ", "").split())
        return _fail(f"{message} (see {command_path} --help)", error.exit_code)
    except Exception as error:
        if was_interrupted(error):
            return _fail("interrupted", _INTERRUPTED)
        if os.environ.get("DANSF_DEBUG"):
            raise
        return _fail(describe_failure(error), 1)
    if status == _INTERRUPTED:
        return _fail("interrupted", status)
    return status if isinstance(status, int) else 0


def _expand_wildcards(arguments: Sequence[str]) -> list[str]:
    """Expand ~, * and ?, which Windows' shells leave to the program.

    Typer does so only for arguments that it reads itself, and also expands the [1] in a name.
    """
    expanded = []
    for argument in map(os.path.expanduser, arguments):
        is_pattern = not argument.startswith("-") and ("*" in argument or "?" in argument)
        matches = glob.glob(argument.replace("[", "[[]"), recursive=True) if is_pattern else []  # noqa: PTH207
        expanded += sorted(matches) or [argument]
    return expanded


@contextmanager
def _input_warnings_as_lines() -> Iterator[None]:
    """Print each `InputWarning` once, in the form of the command's other warnings."""
    shown: set[str] = set()
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        from dansf_audio.cli.terminal import warn

        if not issubclass(category, InputWarning):
            show_other(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            warn(str(message))

    with warnings.catch_warnings(action="always", category=InputWarning):
        warnings.showwarning = show
        yield


def _app(arguments: Sequence[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback(help=dansf_audio.__doc__)(_root)
    for name in [name for name in COMMANDS if name in arguments[:1]] or COMMANDS:
        command = getattr(import_module(f"dansf_audio.cli.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dansf-audio {dansf_audio.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _fail(message: str, status: int) -> int:
    from dansf_audio.cli.terminal import say

    say(f"error: {message}")
    return status
