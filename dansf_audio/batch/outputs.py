"""A job's output files: their names, their metadata and their format."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dansf_audio.errors import UserError
from dansf_audio.io.audio_files import AudioFile, Block
from dansf_audio.io.channels import check_name
from dansf_audio.io.formats.metadata import Metadata
from dansf_audio.io.output_formats import OutputFormat, Quantiser, write_integers
from dansf_audio.io.recorder import WavRecorder
from dansf_audio.io.takes import TakeReader
from dansf_audio.layout import Layout

STEREO = "stereo"


def output_nodes(layout: Layout, stereo: bool) -> dict[str, list[int]]:
    """Map the stem of each output file to the nodes in it."""
    files = {check_name(name): [k] for k, name in enumerate(layout.names)}
    if not stereo:
        return files
    if STEREO in map(str.casefold, files):
        raise UserError(f"--stereo writes a file {STEREO}, as a node would: give it another name")
    return files | {STEREO: ears(layout)}


def ears(layout: Layout) -> list[int]:
    """The nodes that `--stereo` writes."""
    if len(layout.nodes) < 2:
        raise UserError("--stereo needs a left and a right node: give two, or leave it out")
    return list((layout.listeners or [(0, 1)])[0])


def output_metadata(metadata: Metadata, layout: Layout, nodes: Sequence[int]) -> Metadata:
    """The input's metadata, in which each of `nodes` has its reference microphone's track name."""
    if not metadata.track_names:
        return metadata
    names = (metadata.track_names[layout.nodes[k][0]] or layout.names[k] for k in nodes)
    return replace(metadata, track_names=tuple(names))


class OutputFiles:
    """Writes the outputs in floating point, and converts them once their peak is known."""

    def __init__(
        self, folder: Path, outputs: Mapping[str, list[int]], layout: Layout, reader: TakeReader
    ) -> None:
        self._folder, self._outputs, self._names = folder, outputs, layout.names
        self._rate, self._peaks = reader.sample_rate, np.zeros(len(layout.nodes))
        self._metadata = {
            stem: output_metadata(reader.metadata, layout, nodes) for stem, nodes in outputs.items()
        }
        self._files: dict[str, WavRecorder] = {}

    def write(self, enhanced: Block) -> None:
        """Append (samples, nodes)."""
        np.maximum(self._peaks, np.abs(enhanced).max(axis=0, initial=0), out=self._peaks)
        for stem, nodes in self._outputs.items():
            if stem not in self._files:
                path, metadata = self._folder / f"{stem}.wav", self._metadata[stem]
                self._files[stem] = WavRecorder(path, self._rate, len(nodes), None, metadata)
            self._files[stem].write(enhanced[:, nodes])

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def convert(self, form: OutputFormat) -> tuple[float, list[str]]:
        """Bring the closed files into their format. Returns the gain applied in dB, and warnings.

        Rather than clip, it turns all files down alike, which keeps their balance.
        """
        if form.bits is None:
            return 0.0, [
                f"{name}.wav peaks {20 * math.log10(peak):.2f} dB above full scale: its floating-"
                "point samples are not clipped, but turn it down before playing or converting it"
                for name, peak in zip(self._names, self._peaks, strict=True)
                if peak > 1
            ]
        gain = form.ceiling / max(self._peaks.max(), form.ceiling)
        for seed, (stem, file) in enumerate(self._files.items()):
            floats = AudioFile(file.path.replace(self._folder / ".floats.wav"))
            quantise = Quantiser(form.bits, seed)
            blocks = (quantise(np.float32(gain) * block) for block in floats.blocks())
            path, metadata = self._folder / (stem + form.suffix), self._metadata[stem]
            write_integers(path, blocks, self._rate, floats.n_channels, form.bits, metadata)
            floats.path.unlink()
        gain_db = round(20 * math.log10(gain), 3) + 0.0
        warning = f"all outputs are turned down by {-gain_db:g} dB, or {form.bits} bits would clip"
        return gain_db, [warning] if gain_db else []
