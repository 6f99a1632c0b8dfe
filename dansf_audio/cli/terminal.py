"""Lines, tables and progress bars that print users' text literally."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Column, Table
from rich.text import Text

from dansf_audio.io.text import printable

_PLAIN_PROGRESS_S = 30.0
_UNWRAPPED = 1000


def say(message: str) -> None:
    """Print one line to stderr, above any progress bar."""
    print(printable(message), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    say(f"warning: {message}")


def say_compiling() -> None:
    """The notice that `warm_up` gives before it compiles."""
    say("Compiling for this machine, which can take a minute. Later runs reuse the result.")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, left: int = 1) -> None:
    """Print to stdout. The first `left` columns are words, and the others numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, title in enumerate(header):
        table.add_column(
            Text(printable(title)), justify="left" if number < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _UNWRAPPED).print(table)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share that is done. A log gets a line now and then."""
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(share: float) -> None:
            nonlocal last
            if time.monotonic() - last > _PLAIN_PROGRESS_S:
                last = time.monotonic()
                say(f"{title}: {share:.0%}")

        yield log
        return
    label = TextColumn("{task.description}", markup=False, table_column=Column(max_width=40))
    columns = label, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    console = Console(file=sys.stderr, soft_wrap=True)
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task(printable(title), total=1.0)
        yield lambda share: bar.update(task, completed=share)
