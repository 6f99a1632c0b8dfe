"""Faults in a recording's channels, found block by block and named by channel number."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from dansf_audio.io.channels import name_channels
from dansf_audio.io.relations import ChannelRelations
from dansf_audio.layout import Layout

WINDOW_S = 0.25
LASTING_S = 0.75  # a fault that is shorter than this, and than the whole input, goes unnamed
LOUDEST = 1e10  # a larger sample counts as infinite
DEAD_BELOW_NODE = 1e-4  # of the power of the node's loudest microphone
DEAD_BELOW_ALL = 1e-7  # of the loudest of all: other devices have other gains
OFFSET_ABOVE = 0.01
CLIPPED_SAMPLES, CLIPPED_PAIRS, CLIPPED_ABOVE = 10, 3, 0.005

Real = NDArray[np.float64]


def finite(samples: NDArray[np.float32]) -> NDArray[np.float32]:
    """The samples, with silence for those that are NaN or infinite."""
    with np.errstate(invalid="ignore"):  # a signalling NaN
        return np.where(np.abs(samples) < LOUDEST, samples, 0)


class _Duration:
    """Per channel, the number of samples with some fault, and the index of the first."""

    def __init__(self, n_channels: int) -> None:
        self.samples = np.zeros(n_channels, np.int64)
        self.first = np.zeros(n_channels, np.int64)

    def add(self, samples: NDArray[np.integer], start: int | NDArray[np.integer]) -> None:
        self.first = np.where(self.samples == 0, start, self.first)
        self.samples += samples


class ChannelHealth:
    """Watches the channels that the layout uses. Its memory does not grow.

    spans: gives (channels, 2), where each channel starts and ends; it is not dead outside that
    """

    def __init__(
        self, sample_rate: int, layout: Layout, spans: Callable[[], Real] | None = None
    ) -> None:
        self._rate, self._layout, self._spans = sample_rate, layout, spans
        self._columns = [column for node in layout.nodes for column in node]
        self._sizes = [len(node) for node in layout.nodes]
        count = len(self._columns)
        self._window = np.zeros((count, round(WINDOW_S * sample_rate)))
        self._filled = self._clock = 0
        self._invalid, self._dead, self._shifted = (
            _Duration(count),
            _Duration(count),
            _Duration(count),
        )
        self._silent = _Duration(1)
        self._offsets = np.zeros(count)
        self.relations = ChannelRelations(self._columns, self._window.shape[1])
        # For the highest value and for the lowest, negated: it, samples at it, and pairs of those.
        self._rails = np.zeros((2, count))
        self._hits, self._pairs = np.zeros((2, 2, count), np.int64)

    def observe(self, block: NDArray[np.floating]) -> None:
        """block: (samples, channels), of any length."""
        while len(block):
            piece = block[: self._window.shape[1] - self._filled, self._columns]
            with np.errstate(invalid="ignore"):  # a signalling NaN
                self._window[:, self._filled : self._filled + len(piece)] = piece.T
            self._filled += len(piece)
            block = block[len(piece) :]
            if self._filled == self._window.shape[1]:
                self._analyse_window()

    def catch_up(self) -> None:
        """Analyse the samples that wait for more, so that `relations` covers them too."""
        if self._filled:
            self._analyse_window()
        self.relations.end_block()

    def warnings(self, skip: Sequence[int] = ()) -> list[str]:
        """One line per fault so far, but for those of the columns in `skip`."""
        self.catch_up()
        found = []
        if self._lasts(self._silent, 0):
            subject = f"{name_channels(self._columns)} {'are all' if self._columns[1:] else 'is'}"
            found.append(f"{subject} digitally silent {self._when(self._silent)}")
        for row, column in enumerate(self._columns):
            if column not in skip:
                found += [f"channel {column + 1} {fault}" for fault in self._faults(row)]
        return found + self.relations.faults(skip)

    def _analyse_window(self) -> None:
        window, n, start = self._window[:, : self._filled], self._filled, self._clock
        self._filled, self._clock = 0, start + n
        invalid = ~(np.abs(window) < LOUDEST)
        if invalid.any():
            self._invalid.add(invalid.sum(axis=1), start + invalid.argmax(axis=1))
            window[invalid] = 0
        if not window.any():
            self._silent.add(np.array([n]), start)
            return
        if n < self._window.shape[1] / 4:  # too few to judge by
            return
        mean, power = window.mean(axis=1), window.var(axis=1)
        in_node = np.maximum.reduceat(power, np.cumsum([0, *self._sizes[:-1]])).repeat(self._sizes)
        dead = power <= np.maximum(DEAD_BELOW_NODE * in_node, DEAD_BELOW_ALL * power.max())
        first, end = self._spans()[self._columns].T if self._spans else (0, np.inf)
        self._dead.add(n * (dead & (first <= start) & (start + n <= end)), start)
        shifted = (np.abs(mean) > OFFSET_ABOVE) & (mean**2 > power / 25)
        self._shifted.add(n * shifted, start)
        self._offsets += n * shifted * mean
        window[dead] = 0
        self._count_rails(window)
        if n == self._window.shape[1]:
            self.relations.observe(window)

    def _count_rails(self, window: Real) -> None:
        for side, signed in enumerate((window, -window)):
            peak = signed.max(axis=1)
            higher = peak > self._rails[side]
            self._rails[side, higher] = peak[higher]
            self._hits[side, higher] = self._pairs[side, higher] = 0
            at_rail = signed == self._rails[side, :, None]
            self._hits[side] += at_rail.sum(axis=1)
            self._pairs[side] += (at_rail[:, 1:] & at_rail[:, :-1]).sum(axis=1)

    def _faults(self, row: int) -> Iterator[str]:
        if count := self._invalid.samples[row]:
            yield (
                f"has {count} NaN or infinite sample{'s' * int(count > 1)}, the first at "
                f"{self._invalid.first[row] / self._rate:.2f} s: taken as silence"
            )
        if self._lasts(self._dead, row):
            yield f"is dead {self._when(self._dead, row)}: {self._fallback(row)}"
        if self._lasts(self._shifted, row):
            offset = self._offsets[row] / self._shifted.samples[row]
            yield f"has a DC offset of {offset:+.3f} {self._when(self._shifted, row)}: removed"
        railed = (self._rails[:, row] > CLIPPED_ABOVE) & (self._pairs[:, row] >= CLIPPED_PAIRS)
        if (count := self._hits[railed, row].sum()) >= CLIPPED_SAMPLES:
            yield f"is clipped in {count} samples: record with less gain"

    def _fallback(self, row: int) -> str:
        column = self._columns[row]
        name, node = next(
            pair
            for pair in zip(self._layout.names, self._layout.nodes, strict=True)
            if column in pair[1]
        )
        if column != node[0]:
            return "carrying on without it"
        dead = self._dead.samples
        for other in range(1, len(node)):
            if dead[row + other] < dead[row]:
                return f"channel {node[other] + 1} takes over as the reference of {name}"
        return f"{name} has no other live microphone, so its output is silent then"

    def _lasts(self, duration: _Duration, row: int) -> bool:
        return bool(duration.samples[row] >= max(min(LASTING_S * self._rate, 0.7 * self._clock), 1))

    def _when(self, duration: _Duration, row: int = 0) -> str:
        if duration.samples[row] > self._clock - self._window.shape[1] / 4:
            return "throughout"
        seconds, first = duration.samples[row] / self._rate, duration.first[row] / self._rate
        return f"for about {seconds:.1f} s, starting at {first:.1f} s"
