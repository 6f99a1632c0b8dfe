"""What `live` shows: a screen of meters, or plain lines for a log."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from dansf_audio.cli.keyboard import KeyReader, keyboard
from dansf_audio.cli.talker_view import TalkerView
from dansf_audio.cli.terminal import say, warn
from dansf_audio.io.text import printable
from dansf_audio.layout import Layout
from dansf_audio.live.monitor import SILENCE_DB, Reading

LINE_S = 1.0
_KEYS = {
    "space": "raw",
    "1-9": "solo",
    "↑↓": "volume",
    "←→": "strength",
    "m": "mute",
    "q": "quit",
}
_PLAIN_KEYS = {"↑↓": "+ -", "←→": "[ ]"}
_RANGE_DB = 80
_WARNINGS_SHOWN = 3
_OTHER_ROWS = 12


class Lines:
    """A line a second, on stderr."""

    def __init__(self, layout: Layout, talkers: TalkerView | None, keys: KeyReader) -> None:
        self.keys, self.warn = keys, warn
        self._layout, self._talkers, self._due = layout, talkers, LINE_S

    def show(self, reading: Reading) -> None:
        if reading.seconds < self._due:
            return
        self._due = (reading.seconds // LINE_S + 1) * LINE_S
        status, layout = reading.status, self._layout
        nodes = [
            f"{name} in {'/'.join(_db(reading.input_db[column]) for column in node)} "
            f"out {_db(reading.output_db[k])} dB, speech {status.presence[k]:.0%}, "
            f"noise {-status.reduction_db[k]:+z.0f} dB"
            for k, (name, node) in enumerate(zip(layout.names, layout.nodes, strict=True))
        ]
        parts = [
            f"{reading.seconds:.0f} s {_describe_state(reading, layout)}",
            *nodes,
            *([self._talkers.line(reading)] if self._talkers else []),
            f"updating {layout.names[status.updating_node]}",
            f"load {_load(reading)}",
            f"dropouts {reading.dropouts}",
            f"delay {_delay(reading)}",
        ]
        say(" | ".join(parts))


class Screen:
    """Fills the terminal. The newest warnings stay in sight."""

    def __init__(
        self,
        live: Live,
        title: str,
        layout: Layout,
        talkers: TalkerView | None,
        keys: KeyReader,
        printed: Sequence[str],
    ) -> None:
        self.keys, self.warnings = keys, list(printed)
        self._live, self._title, self._layout = live, printable(title), layout
        self._talkers, self._ascii = talkers, live.console.options.ascii_only

    def warn(self, line: str) -> None:
        if line not in self.warnings[-1:]:  # as when a key is refused again
            self.warnings.append(line)

    def show(self, reading: Reading) -> None:
        self._live.update(self.render(reading), refresh=True)

    def render(self, reading: Reading) -> RenderableType:
        state, (minutes, seconds) = reading.state, divmod(int(reading.seconds), 60)
        colour = "red" if state.muted else "yellow" if state.raw else "green"
        keys = Text()
        for key, action in _KEYS.items():
            keys.append(_PLAIN_KEYS.get(key, key) if self._ascii else key, "bold cyan")
            keys.append(f" {action}   ")
        return Group(
            Text(f"{minutes}:{seconds:02}  {self._title}", "bold", no_wrap=True, overflow="crop"),
            Text.assemble(
                (f" {_describe_state(reading, self._layout)} ", f"bold reverse {colour}"),
                f"  volume {state.volume_db:+z.0f} dB   strength {state.strength:.0%}",
                ("   limiting" * reading.limiting, "bold red"),
            ),
            Text(f"delay {_delay(reading)}"),
            Text.assemble(
                f"load  {_load(reading)}   ",
                (f"dropouts {reading.dropouts}", "bold red" if reading.dropouts else ""),
            ),
            keys,
            *(
                Text(f"warning: {printable(line)}", "yellow")
                for line in self.warnings[-_WARNINGS_SHOWN:]
            ),
            Text(),
            Group(self._talkers.render(reading), Text()) if self._talkers else Group(),
            self._meters(reading),
        )

    def _meters(self, reading: Reading) -> Table:
        layout, status, size = self._layout, reading.status, self._live.console.size
        other_rows = _OTHER_ROWS + (TalkerView.N_ROWS + 1 if self._talkers else 0)
        tall = sum(map(len, layout.nodes)) + other_rows <= size.height
        width = min(max((size.width - 50) // 3, 2), 24)
        table = Table(box=None, pad_edge=False, header_style="dim")
        table.add_column("node", no_wrap=True, overflow="crop", max_width=14)
        table.add_column("microphones, dBFS", overflow="crop")
        for title in ("output", "speech", "noise"):
            table.add_column(title, no_wrap=True, overflow="crop")
        table.caption = Text("* is updating; L and R are the ears", "dim")
        table.caption_justify = "left"
        for k, (name, node) in enumerate(zip(layout.names, layout.nodes, strict=True)):
            solo = reading.state.solo
            ears = reading.state.ears if solo is None else (solo, solo)
            sides = "".join(side for side, ear in zip("LR", ears, strict=True) if ear == k)
            microphones = [
                Text(f"{c + 1:2} " if tall else f"{c + 1}:", "dim")
                + self._level(reading.input_db[c], width * tall, clipped=reading.clipped[c])
                for c in node
            ]
            table.add_row(
                Text.assemble(
                    ("*" if k == status.updating_node else " ", "bold magenta"),
                    f"{k + 1} ",
                    (f"{sides:2} ", "bold cyan"),
                    printable(name),
                ),
                Text("\n" if tall else " ").join(microphones),
                self._level(reading.output_db[k], width if tall else width // 2),
                self._bar(status.presence[k], width // 2 + 1, "magenta"),
                Text(f"{-status.reduction_db[k]:+z3.0f} dB"),
            )
        return table

    def _level(self, level_db: float, width: int, *, clipped: bool = False) -> Text:
        bar = self._bar(1 + level_db / _RANGE_DB, width, "red" if clipped else "green")
        figure = "clip" if clipped else _db(level_db)
        alarming = clipped or level_db <= SILENCE_DB
        return bar.append(f"{figure:>{4 if width else 3}}", "red" if alarming else "not dim")

    def _bar(self, share: float, width: int, colour: str) -> Text:
        filled = round(width * share) if 0 < share < 1 else width * (share >= 1)
        full, empty = "#." if self._ascii else "█·"
        return Text.assemble(
            (full * filled, f"not dim {colour}"), (empty * (width - filled), "dim")
        )


@contextmanager
def open_view(
    title: str, layout: Layout, talkers: TalkerView | None, printed: Sequence[str]
) -> Iterator[Lines | Screen]:
    """A screen on a terminal, and else lines. The screen repeats the `printed` warnings."""
    console = Console(stderr=True)
    with keyboard() as keys:
        if not (sys.stdout.isatty() and sys.stderr.isatty()) or console.is_dumb_terminal:
            yield Lines(layout, talkers, keys)
            return
        live = Live(console=console, screen=True, auto_refresh=False)
        screen = Screen(live, title, layout, talkers, keys, printed)
        try:
            live.start()
            yield screen
        finally:
            with suppress(OSError):  # the terminal has been closed
                live.stop()
                for line in screen.warnings[len(printed) :]:
                    warn(line)


def _describe_state(reading: Reading, layout: Layout) -> str:
    state = reading.state
    kind = "MUTED" if state.muted else "RAW" if state.raw else "PROCESSED"
    return kind if state.solo is None else f"{kind}, solo {printable(layout.names[state.solo])}"


def _db(level_db: float) -> str:
    return "off" if level_db <= SILENCE_DB else f"{level_db:z.0f}"


def _load(reading: Reading) -> str:
    return f"audio {reading.audio_load:.0%}, adaptation {reading.control_load:.0%}"


def _delay(reading: Reading) -> str:
    return (
        f"{1000 * reading.algorithm_s:.1f} ms algorithm + {1000 * reading.buffer_s:.0f} ms buffers"
    )
