"""The formats of enhanced files, and the conversion from floating point to integers."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.io.audio_files import Block
from dansf_audio.io.formats.metadata import Metadata
from dansf_audio.io.recorder import WavRecorder


class OutputFormat(NamedTuple):
    """A value of `--format`. `bits` is None for 32-bit floating point."""

    suffix: str
    bits: int | None

    @property
    def ceiling(self) -> float:
        """The highest peak that leaves room for the dither."""
        return np.inf if self.bits is None else 1 - 4 / 2 ** (self.bits - 1)


OUTPUT_FORMATS = {
    "wav": OutputFormat(".wav", None),
    "wav16": OutputFormat(".wav", 16),
    "wav24": OutputFormat(".wav", 24),
    "flac": OutputFormat(".flac", 24),
    "flac16": OutputFormat(".flac", 16),
}


class Quantiser:
    """Rounds to integers with triangular dither, whose error is independent of the signal.

    seed: fixes the dither, so that a rerun gives the same bytes
    """

    def __init__(self, bits: int, seed: int = 0) -> None:
        self._full_scale = 2 ** (bits - 1)
        self._random = np.random.default_rng(seed)

    def __call__(self, block: Block) -> NDArray[np.int32]:
        """(samples, channels) as integers. Digital silence stays silent."""
        scaled = block.astype(float) * self._full_scale
        dither = self._random.triangular(-1, 0, 1, block.shape) * (block != 0)
        rounded = np.rint(scaled + dither).clip(-self._full_scale, self._full_scale - 1)
        return rounded.astype(np.int32)


def write_integers(
    path: Path,
    blocks: Iterable[NDArray[np.int32]],
    sample_rate: int,
    n_channels: int,
    bits: int,
    metadata: Metadata,
) -> None:
    """Write (samples, channels) blocks of `bits` bits as WAV or FLAC, by the path's suffix."""
    if path.suffix == ".wav":
        with closing(WavRecorder(path, sample_rate, n_channels, bits, metadata)) as file:
            for block in blocks:
                file.write(block)
        return

    import av  # libsndfile cannot write the comment that holds the timecode

    form, word_bits = ("s16", 16) if bits == 16 else ("s32", 32)
    layout = "mono" if n_channels == 1 else "stereo"
    with av.open(f"file:{path.absolute()}", "w", "flac") as container:
        if (reference := metadata.time_reference(sample_rate)) is not None:
            container.metadata["TIME_REFERENCE"] = str(reference)
        if metadata.track_names:
            container.metadata["TITLE"] = ", ".join(metadata.track_names)
        stream = container.add_stream("flac", sample_rate, format=form, layout=layout)
        assert isinstance(stream, av.AudioStream)
        for block in blocks:
            words = (block << (word_bits - bits)).astype(f"int{word_bits}").reshape(1, -1)
            frame = av.AudioFrame.from_ndarray(words, form, layout)
            frame.sample_rate = sample_rate
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
