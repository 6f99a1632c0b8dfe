"""Readers for several files side by side, and for samples in memory."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np
import soxr

from dansf_audio.io.audio_files import BLOCK_SAMPLES, AudioFile, Block


class Take:
    """The channels of some files, in their order, at the first one's rate and the longest's length.

    devices: how many channels each file has
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self.files = [AudioFile(path) for path in paths]
        self.sample_rate = self.files[0].sample_rate
        self.devices = [file.n_channels for file in self.files]
        self.n_channels = sum(self.devices)
        self.n_samples: int | None = None
        self.warnings: list[str] = []
        self._measure()

    def blocks(self, size: int = BLOCK_SAMPLES) -> Iterator[Block]:
        for parts in zip_longest(*(self._at_rate(file, size) for file in self.files)):
            length = max(len(part) for part in parts if part is not None)
            block, column = np.zeros((length, self.n_channels), np.float32), 0
            for part, width in zip(parts, self.devices, strict=True):
                if part is not None:
                    block[: len(part), column : column + width] = part
                column += width
            yield block
        self._measure()

    def _at_rate(self, file: AudioFile, size: int) -> Iterator[Block]:
        if file.sample_rate == self.sample_rate:
            return file.blocks(size)
        return _reblock(_resampled(file, self.sample_rate), size)

    def _measure(self) -> None:
        rate = self.sample_rate
        lengths = [round((file.n_samples or 0) * rate / file.sample_rate) for file in self.files]
        self.n_samples = max(lengths) or None
        self.warnings = [warning for file in self.files for warning in file.warnings]
        for file, length in zip(self.files, lengths, strict=True):
            name = file.path.name
            if file.sample_rate != rate:
                self.warnings.append(f"{name} is at {file.sample_rate} Hz: resampled to {rate} Hz")
            if length and (short := (max(lengths) - length) / rate) >= 0.001:
                self.warnings.append(
                    f"{name} is {short:.3f} s shorter than the longest file: padded with silence"
                )


class Samples:
    """An `AudioReader` for (samples, channels) in memory."""

    def __init__(self, samples: Block, sample_rate: int, warnings: Iterable[str] = ()) -> None:
        self.sample_rate, self.n_channels = sample_rate, samples.shape[1]
        self.n_samples: int | None = len(samples)
        self.warnings = list(warnings)
        self._samples = samples

    def blocks(self, size: int = BLOCK_SAMPLES) -> Iterator[Block]:
        return _reblock([self._samples], size)


def _resampled(file: AudioFile, sample_rate: int) -> Iterator[Block]:
    stream = soxr.ResampleStream(file.sample_rate, sample_rate, file.n_channels)
    for block in file.blocks():
        yield stream.resample_chunk(block)
    yield stream.resample_chunk(np.zeros((0, file.n_channels), np.float32), last=True)


def _reblock(pieces: Iterable[Block], size: int) -> Iterator[Block]:
    """The same samples in blocks of `size`."""
    rest: Block | None = None
    for piece in pieces:
        rest = piece if rest is None else np.concatenate([rest, piece])
        while len(rest) >= size:
            yield rest[:size]
            rest = rest[size:]
    if rest is not None and len(rest):
        yield rest
