"""Readers for several files side by side, and for samples in memory."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Protocol

import numpy as np
import soxr
from numpy.typing import NDArray

from dansf_audio.io.audio_files import BLOCK_SAMPLES, AudioFile, AudioReader, Block
from dansf_audio.io.formats.decoder import Spool, reblock, silence, stack
from dansf_audio.io.formats.metadata import Metadata, starts_across_midnight

Spans = NDArray[np.float64]


class TakeReader(AudioReader, Protocol):
    """An `AudioReader` whose channels may start and end at different times."""

    metadata: Metadata

    def spans(self) -> Spans:
        """(channels, 2): the samples at which each channel starts and ends. The rest is padding."""
        ...


class Take:
    """A `TakeReader` for the channels of some tracks, in their order, at the first one's rate.

    tracks: each a file, or the consecutive files into which a recorder cut one
    use_timecode: place the tracks by their timecode, if all have one and they overlap
    devices: the number of channels in each track
    """

    def __init__(self, tracks: Sequence[Sequence[AudioFile]], *, use_timecode: bool = True) -> None:
        self.tracks = tracks
        firsts = [files[0] for files in tracks]
        self.sample_rate = rate = firsts[0].sample_rate
        self.devices = [file.n_channels for file in firsts]
        self.n_channels = sum(self.devices)
        self._spools: dict[int, Spool] = {}

        self.delays, start_s = [0] * len(tracks), firsts[0].metadata.start_s
        lengths_s = [Fraction(length, rate) for length in self._lengths()]
        # Programs without a clock write a time reference of 0.
        starts = starts_across_midnight([file.metadata for file in firsts], lengths_s)
        ends = [at + length_s for at, length_s in zip(starts, lengths_s, strict=True)]
        self._unplaced = all(starts) and max(starts) >= min(ends) > min(starts)
        if use_timecode and all(starts) and max(starts) < min(ends):
            start_s = min(starts)
            pull = firsts[0].metadata.pull
            self.delays = [round((at - start_s) * pull * rate) for at in starts]
        names = [name for f in firsts for name in f.metadata.track_names or [""] * f.n_channels]
        self.metadata = replace(
            firsts[0].metadata, start_s=start_s, track_names=tuple(names) if any(names) else ()
        )
        self._measure()

    def blocks(self, size: int = BLOCK_SAMPLES, start: int = 0) -> Iterator[Block]:
        yield from stack(
            [self.track(k, start) for k in range(len(self.tracks))], self.devices, size
        )
        self._measure()

    def spans(self) -> Spans:
        lengths = zip(self.delays, self._lengths(), strict=True)
        spans = [(delay, delay + (length or math.inf)) for delay, length in lengths]
        return np.repeat(np.array(spans, float), self.devices, axis=0)

    @property
    def file_warnings(self) -> list[str]:
        """The warnings that hold however the files are placed."""
        warnings = [line for files in self.tracks for file in files for line in file.warnings]
        return warnings + [
            f"{file.path.name} is at {file.sample_rate} Hz: resampled to {self.sample_rate} Hz"
            for file, *_ in self.tracks
            if file.sample_rate != self.sample_rate
        ]

    def track(self, k: int, start: int = 0) -> Iterator[Block]:
        """One track's channels from the take's sample `start` on, in pieces of any length."""
        files = self.tracks[k]
        yield from silence(self.delays[k] - start, self.devices[k])
        start = max(start - self.delays[k], 0)
        if files[0].sample_rate == self.sample_rate:
            yield from _joined(files, start)
        elif not start:
            yield from _resampled(files, self.sample_rate)
        else:  # the resampler's state depends on all that came before
            if k not in self._spools:
                self._spools[k] = Spool(_resampled(files, self.sample_rate), self.devices[k])
            yield from self._spools[k].pieces(start)

    def _lengths(self) -> list[int]:
        """Each track's length at the take's rate, or 0 while it is unknown."""
        seconds = (sum((f.n_samples or 0) / f.sample_rate for f in files) for files in self.tracks)
        return [round(each * self.sample_rate) for each in seconds]

    def _measure(self) -> None:
        rate, lengths = self.sample_rate, self._lengths()
        end = max(delay + length for delay, length in zip(self.delays, lengths, strict=True))
        self.n_samples = end or None
        self.warnings = self.file_warnings
        if self._unplaced:
            self.warnings.append(
                "the files' timecodes do not overlap, so they are ignored: "
                "check that the files are one take"
            )
        for (file, *_), delay, length in zip(self.tracks, self.delays, lengths, strict=True):
            name = file.path.name
            if delay:
                self.warnings.append(
                    f"{name} starts {delay / rate:.3f} s late by its timecode: padded with silence"
                )
            if length and (short := (end - delay - length) / rate) >= 0.001:
                self.warnings.append(
                    f"{name} is {short:.3f} s shorter than the longest file: padded with silence"
                )


class Samples:
    """A `TakeReader` for (samples, channels) in memory."""

    metadata = Metadata()

    def __init__(self, samples: Block, sample_rate: int, warnings: Iterable[str] = ()) -> None:
        self.sample_rate, self.n_channels = sample_rate, samples.shape[1]
        self.n_samples: int | None = len(samples)
        self.warnings = list(warnings)
        self._samples = samples

    def blocks(self, size: int = BLOCK_SAMPLES, start: int = 0) -> Iterator[Block]:
        return reblock([self._samples[start:]], size)

    def spans(self) -> Spans:
        return np.tile([0.0, len(self._samples)], (self.n_channels, 1))


def _joined(files: Sequence[AudioFile], start: int) -> Iterator[Block]:
    for file in files[:-1]:
        yield from file.blocks(start=start)
        start = max(start - (file.n_samples or 0), 0)
    yield from files[-1].blocks(start=start)


def _resampled(files: Sequence[AudioFile], sample_rate: int) -> Iterator[Block]:
    n_channels = files[0].n_channels
    stream = soxr.ResampleStream(files[0].sample_rate, sample_rate, n_channels)
    for block in _joined(files, 0):
        yield stream.resample_chunk(block)
    yield stream.resample_chunk(np.zeros((0, n_channels), np.float32), last=True)
