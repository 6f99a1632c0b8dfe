"""A listener's hearing thresholds, per ear."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from dansf_audio.errors import UserError

FREQUENCY_RANGE_HZ = (100.0, 20_000.0)
THRESHOLD_RANGE_DB_HL = (-20.0, 130.0)

# (frequency in Hz, threshold in dB HL), by rising frequency
Ear = tuple[tuple[float, float], ...]
Thresholds = Mapping[float, float] | Iterable[tuple[float, float]]


@dataclass(frozen=True, init=False)
class Audiogram:
    """Each ear is given as {frequency in Hz: threshold in dB HL}, or as such pairs.

    None leaves that ear unaided: it has no thresholds, and gets no hearing-aid gain.
    """

    left: Ear
    right: Ear

    def __init__(self, left: Thresholds | None, right: Thresholds | None) -> None:
        if left is None and right is None:
            raise UserError("both ears are unaided: give thresholds for one")
        for side, ear in ("left", left), ("right", right):
            object.__setattr__(self, side, () if ear is None else _checked_ear(ear, side))

    def describe(self) -> list[str]:
        """The thresholds as the lines of a table, with - where none was measured."""
        ears = {"left": dict(self.left), "right": dict(self.right)}
        frequencies = sorted({*ears["left"], *ears["right"]})
        lines = ["Thresholds in dB HL, at Hz" + "".join(f"{hertz:7g}" for hertz in frequencies)]
        for side, ear in ears.items():
            cells = (f"{ear[hertz]:7g}" if hertz in ear else "      -" for hertz in frequencies)
            lines.append(f"{side + ' ear':>26}" + ("".join(cells) if ear else "  unaided"))
        return lines


def _checked_ear(thresholds: Thresholds, side: str) -> Ear:
    pairs = thresholds.items() if isinstance(thresholds, Mapping) else thresholds
    ear: dict[float, float] = {}
    for frequency, threshold in pairs:
        low, high = FREQUENCY_RANGE_HZ
        if not low <= frequency <= high:
            raise UserError(
                f"the {side} ear has a frequency of {frequency:g} Hz: give {low:g} to {high:g} Hz"
            )
        low, high = THRESHOLD_RANGE_DB_HL
        if not low <= threshold <= high:
            raise UserError(
                f"the {side} ear's threshold at {frequency:g} Hz is {threshold:g}: "
                f"give {low:g} to {high:g} dB HL"
            )
        if ear.setdefault(float(frequency), float(threshold)) != threshold:
            raise UserError(f"the {side} ear has two thresholds at {frequency:g} Hz: keep one")
    # The prescription rests on the thresholds at 500, 1000 and 2000 Hz.
    if min(ear, default=math.inf) > 500 or max(ear) < 2000:
        raise UserError(
            f"the {side} ear's thresholds do not span 500 to 2000 Hz: add the missing ones"
        )
    return tuple(sorted(ear.items()))
