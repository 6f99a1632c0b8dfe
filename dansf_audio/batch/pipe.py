"""`enhance --out -`: one input, enhanced into one WAV stream with a channel per node."""

import sys
from collections.abc import Callable

from dansf_audio.batch.job import Listener
from dansf_audio.batch.outputs import ears, output_metadata
from dansf_audio.batch.processing import Run, check_source
from dansf_audio.errors import UserError
from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import open_input
from dansf_audio.io.audio_files import Block
from dansf_audio.io.output_formats import OUTPUT_FORMATS, Quantiser
from dansf_audio.io.pipes import PipeWriter, refuse_terminal
from dansf_audio.io.recorder import WavFormat

_BLOCK_S = 0.064  # short, since the stream may be live


def enhance_to_pipe(
    given: Input, options: JobOptions, notify: Listener, warn: Callable[[str], None]
) -> None:
    """Write the stream to standard output. Raises BrokenPipeError if its reader leaves."""
    if options.mix_lufs is not None:
        raise UserError("--mix is made from the finished files: give --out a folder")
    suffix, bits = OUTPUT_FORMATS[options.output_format]
    if suffix != ".wav":
        raise UserError("--out - writes WAV: give --format wav, wav16 or wav24")
    if options.settings.separates:
        raise UserError("the target each writes a file per person: give --out a folder")
    refuse_terminal(sys.stdout.buffer)
    source = open_input(given, options)
    check_source(given, source, options)
    layout = source.layout
    nodes = ears(layout) if options.stereo else list(range(len(layout.nodes)))
    run = Run(source, options, notify)
    rate, metadata = run.reader.sample_rate, output_metadata(run.reader.metadata, layout, nodes)
    pipe = PipeWriter(sys.stdout.buffer, WavFormat(rate, len(nodes), bits, metadata))
    quantise, too_loud = Quantiser(bits) if bits else None, False

    def write(enhanced: Block) -> None:
        nonlocal too_loud
        block = enhanced[:, nodes]
        # A stream's peak is not known beforehand, and a live stream may never end, so say it now.
        if not too_loud and (too_loud := bool((abs(block) > 1).any())):
            effect = "is clipped" if bits else "would clip as integers"
            warn(f"the output passes full scale and {effect}: turn the input down")
        pipe.write(quantise(block) if quantise else block)

    try:
        report = run.process(write, notify, block_samples=round(_BLOCK_S * rate))
    finally:
        pipe.close()
    for line in report["warnings"]:
        warn(line)
