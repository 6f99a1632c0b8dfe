import numpy as np
import pytest
from scipy.signal import lfilter

from dansf_audio import Enhancer, Settings, UserError
from dansf_audio.enhancer.links.coding import BlockCoder

NODES = [[0, 1, 2], [3, 4, 5]]


def snr_db(coder, streams):
    data = coder.encode(streams.astype(np.float32))
    assert data.shape == (coder.n_bytes,)
    return 10 * np.log10(np.sum(streams**2) / np.sum((coder.decode(data) - streams) ** 2))


@pytest.mark.parametrize("level", [1e-7, 1, 1e4])
@pytest.mark.parametrize(("bits", "least_db"), [(2, 9), (4, 20), (8.5, 42)])
def test_each_bit_buys_about_six_db_at_any_level(literal, level, bits, least_db):
    streams = level * lfilter([1], [1, -0.9], literal.rng.standard_normal((2, 256)))
    assert snr_db(BlockCoder(2, 256, 16_000, int(64 * bits)), streams) > least_db


def test_silence_stays_silent_and_any_bytes_are_finite(literal):
    coder = BlockCoder(2, 45, 44_100, 30)
    assert not coder.decode(coder.encode(np.zeros((2, 45), np.float32))).any()
    assert np.isfinite(coder.decode(literal.rng.integers(256, size=30, dtype=np.uint8))).all()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"lookahead_ms": 5},
        {"lookahead_ms": 40},
        {"topology": "line"},
        {"edges": [(1, 3), (3, 2)]},
        {"target": "front"},
    ],
    ids=str,
)
@pytest.mark.parametrize("kbps", [32, 64, 200])
def test_no_link_passes_the_cap_or_the_lookahead(make_sound, keys, kbps):
    settings = Settings(mask="classic", link_kbps=kbps, **keys)
    enhancer = Enhancer(16_000, [[0, 1], [2, 3], [4, 5]], settings)
    enhancer.process(make_sound(6, 0.32).mixture)
    assert enhancer.lookahead <= settings.lookahead_ms * 16
    assert all(0.85 * kbps < link.kbps <= kbps for link in enhancer.traffic())


@pytest.mark.parametrize("lookahead_ms", [5, 64])
def test_a_thin_link_is_still_far_better_than_none(make_sound, enhance, lookahead_ms):
    sound = make_sound(6, 3, n_noises=3)

    def error_db(**keys):
        out = enhance(sound.mixture, NODES, factory=sound.oracle, lookahead_ms=lookahead_ms, **keys)
        return 10 * np.log10(np.sum((out[24_000:, 0] - sound.speech[24_000:, 0]) ** 2))

    assert error_db(link_kbps=64) < error_db(mode="local") - 1.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lookahead_ms": 32}, "raise lookahead_ms"),
        ({"lookahead_ms": 5, "link_kbps": 16}, "set link_kbps to 2. or more"),
    ],
)
def test_a_cap_that_cannot_be_kept_is_refused(keys, message):
    with pytest.raises(UserError, match=message):
        Enhancer(16_000, NODES, Settings(**{"link_kbps": 64, **keys}))
