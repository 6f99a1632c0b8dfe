"""Loading every kernel before a real-time run, so that none is loaded while the audio runs."""

from collections.abc import Callable

import numpy as np

from dansf_audio.clocks.offset import OffsetFinder
from dansf_audio.enhancer.warmup import WARM_UP_S, shared_noise
from dansf_audio.io.device_streams import Block
from dansf_audio.realtime.playback import Playback


def warm_up_run(
    process: Callable[[Block], None], sample_rate: int, shape: tuple[int, int, int], reference: int
) -> None:
    """Call `process` on blocks of noise, and run the output stage and the clock estimator once.

    shape: (blocks, samples, channels); there are more blocks if those are too short
    reference: a channel that goes silent for the last third, as a dead microphone does
    """
    n_blocks = max(shape[0], round(1.5 * WARM_UP_S * sample_rate / shape[1]))
    noise = shared_noise(n_blocks * shape[1], shape[2]).reshape(n_blocks, *shape[1:])
    noise[-len(noise) // 3 :, :, reference] = 0
    for block in noise:
        process(block)
    Playback(sample_rate, 1).play(noise[0, :, :1], np.empty((shape[1], 1), np.float32))
    own, peer = shared_noise(sample_rate, 2).T.copy()
    OffsetFinder(sample_rate).find(own, peer, 0.0, drift_known=True)  # loads the resampler too
