import time
from types import SimpleNamespace

import numpy as np
import pytest

from dansf_audio.errors import UserError
from dansf_audio.io.devices import Device
from dansf_audio.io.takes import Samples
from dansf_audio.realtime import sources
from dansf_audio.realtime.sources import DeviceSource, FileSource, Prefetcher

RATE = 8000
RAMP = np.arange(1, 5 * RATE + 1, dtype=np.float32)[:, None]  # longer than a source's buffer


def prefetch(reader, seconds, **options):
    prefetcher, blocks = Prefetcher(FileSource(reader, RATE, [0], **options)), []
    prefetcher.start()
    try:
        while len(blocks) < 10 * seconds:
            prefetcher.check()
            before, block = prefetcher.dropouts, prefetcher.take(RATE // 10)
            if prefetcher.dropouts == before:
                blocks.append(block)
            else:
                time.sleep(0.02)
    finally:
        prefetcher.close()
    return np.concatenate(blocks), prefetcher.source.length


def test_a_file_comes_whole_and_then_silence():
    samples, length = prefetch(Samples(RAMP, RATE), 6)
    np.testing.assert_array_equal(samples, np.pad(RAMP, ((0, RATE), (0, 0))))
    assert length == len(RAMP)


def test_a_file_can_loop():
    samples, length = prefetch(Samples(RAMP, RATE), 15, loop=True)
    np.testing.assert_array_equal(samples, np.tile(RAMP, (3, 1)))
    assert length is None


def test_an_empty_loop_ends():
    assert prefetch(Samples(RAMP[:0], RATE), 1, loop=True)[1] == 0


def test_a_reading_error_reaches_the_main_thread():
    def blocks(size):
        yield from Samples(RAMP, RATE).blocks(size)
        raise UserError("damaged")

    with pytest.raises(UserError, match="damaged"):
        prefetch(SimpleNamespace(sample_rate=RATE, blocks=blocks), 6)


def test_a_device_at_another_rate_is_read_only_once_its_samples_are_there(monkeypatch):
    monkeypatch.setattr(sources, "choose_rate", lambda *_: 48_000)
    source = DeviceSource(Device(0, "mics", "ALSA", 4, 0, 48_000), RATE, [0, 1])
    tones = np.sin(np.outer(np.arange(9600), [0.01, 0.02])).astype(np.float32)
    blocks, position = [], 0
    for block in np.split(tones, 20):
        source.stream._on_input(block, len(block), None, 0)
        while source.wait_s(position + 128, 0.0) == 0:
            blocks.append(source.read(position, 128))
            position += 128
    assert position == 1536
    assert np.allclose(np.concatenate(blocks)[20:], tones[::6][20:position], atol=2e-3)
