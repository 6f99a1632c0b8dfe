"""The part of `live`'s screen that shows the talkers around the array."""

import math

from rich.table import Table
from rich.text import Text

from dansf_audio.enhancer.locating.tracking import Talker
from dansf_audio.layout import Layout
from dansf_audio.live.monitor import Reading
from dansf_audio.settings import Settings

_RADIUS_ROWS, _RADIUS_COLUMNS = 3, 7  # a character is about twice as high as it is wide
_DOT_STEP_DEG = 30
_MOST_LISTED = 4


class TalkerView:
    """A circle seen from above, with the front at the top, and a list beside it.

    facing_deg: that of a line of microphones, which has only half a circle
    """

    N_ROWS = 2 * _RADIUS_ROWS + 1

    def __init__(self, facing_deg: float | None, layout: Layout, settings: Settings) -> None:
        self._facing_deg, self._usual = facing_deg, _describe_target(layout, settings)

    def line(self, reading: Reading) -> str:
        """The same in one line, for a log."""
        talkers = [
            f"talker {t.number} at {t.azimuth_deg:z.0f}" for t in reading.talkers if t.speaking
        ]
        return ", ".join([*talkers, f"keeping {self._describe_kept(reading)}"])

    def render(self, reading: Reading) -> Table:
        # Most important last, so that they are drawn on top.
        talkers = sorted(reading.talkers, key=lambda t: (t.number == reading.kept, -t.silent_s))
        lines = [Text.assemble("keeping ", (self._describe_kept(reading), "bold"))]
        for talker in sorted(talkers[-_MOST_LISTED:]):
            state = "speaking" if talker.speaking else f"silent {talker.silent_s:.0f} s"
            text = f"talker {talker.number}{talker.azimuth_deg:z5.0f} degrees"
            kept = ", kept" * (talker.number == reading.kept)
            lines.append(Text.assemble((text, _style(talker, reading)), f"  {state}{kept}"))
        lines += [Text("no talker heard yet", "dim")] * (not talkers)
        lines += [Text()] * (1 + _MOST_LISTED - len(lines))
        keys = Text()
        for key, action in ("t", "next talker"), ("k", "who speaks"), ("a", self._usual):
            keys.append(key, "bold cyan").append(f" {action}   ")
        note = "" if self._facing_deg is None else "; front and back are alike"
        lines += [keys, Text(f"from above, with the front on top{note}", "dim")]
        table = Table.grid(padding=(0, 3))
        table.add_column(no_wrap=True, min_width=2 * _RADIUS_COLUMNS + 2)
        table.add_column(no_wrap=True, overflow="crop")
        for row in zip(self._circle(talkers, reading), lines, strict=True):
            table.add_row(*row)
        return table

    def _describe_kept(self, reading: Reading) -> str:
        return self._usual if reading.kept is None else f"talker {reading.kept}"

    def _circle(self, talkers: list[Talker], reading: Reading) -> list[Text]:
        cells = [[(" ", "")] * (2 * _RADIUS_COLUMNS + 2) for _ in range(self.N_ROWS)]

        def draw(azimuth_deg: float, text: str, style: str) -> None:
            angle = math.radians(azimuth_deg)
            row = round(_RADIUS_ROWS * (1 - math.cos(angle)))
            column = round(_RADIUS_COLUMNS * (1 - math.sin(angle)))
            for place, letter in enumerate(text[-2:], column):
                cells[row][place] = letter, style

        reach = 180 if self._facing_deg is None else 90
        for degrees in range(-reach, reach + 1, _DOT_STEP_DEG):
            draw((self._facing_deg or 0) + degrees, ".", "dim")
        cells[_RADIUS_ROWS][_RADIUS_COLUMNS] = "^", "dim"
        for talker in talkers:
            draw(talker.azimuth_deg, str(talker.number), _style(talker, reading))
        return [Text.assemble(*row) for row in cells]


def _style(talker: Talker, reading: Reading) -> str:
    return ("bold green" if talker.speaking else "default") + " reverse" * (
        talker.number == reading.kept
    )


def _describe_target(layout: Layout, settings: Settings) -> str:
    """Whom the nodes keep while no talker is chosen."""
    if any(layout.talkers or ()):
        return "own talkers"
    if settings.direction_deg is not None:
        return f"{settings.direction_deg:g} degrees"
    return {"speech": "all speech", "front": "the front", "nearest": "the nearest"}[settings.target]
