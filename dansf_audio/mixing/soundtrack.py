"""The mix as the sound of a video, on that video's time line and clock."""

from collections.abc import Iterator
from itertools import chain, repeat
from pathlib import Path

import numpy as np
import soxr

from dansf_audio.io.audio_files import BLOCK_SAMPLES, AudioFile, Block
from dansf_audio.io.formats.decoder import silence
from dansf_audio.mixing.mastering import CEILING_DB, write_limited
from dansf_audio.mixing.meter import Measurement
from dansf_audio.mixing.true_peak import limit
from dansf_audio.mixing.videos import SAMPLE_RATE, Video

_CODEC_HEADROOM_DB = 0.5  # which usually saves writing the video twice


def write_video(path: Path, video: Video, mix: Path, place: float, speed: float) -> Measurement:
    """Write a copy of the video with the mix as its sound, and return what that measures.

    place: the sample of the mix at which the video's own sound begins
    speed: of the video's clock, relative to the mix's
    """
    file = AudioFile(mix)
    rate = file.sample_rate / speed  # the mix's samples in one of the video's seconds
    first = round(place - float(video.sound_start_s - video.start_s) * rate)

    def sound() -> Iterator[Block]:
        resampler = soxr.ResampleStream(rate, SAMPLE_RATE, 1)
        endless = repeat(np.zeros((BLOCK_SAMPLES, 1), np.float32))
        for block in chain(silence(-first, 1), file.blocks(start=max(first, 0)), endless):
            yield resampler.resample_chunk(block)

    return write_limited(
        path,
        lambda blocks: video.write_copy(path, blocks),
        lambda ceiling_db: limit(sound(), SAMPLE_RATE, ceiling_db),
        CEILING_DB - _CODEC_HEADROOM_DB,
    )
