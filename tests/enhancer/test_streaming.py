"""The Enhancer as a stream: blocks, alignment, look-ahead, rates and levels."""

import numpy as np
import pytest
from scipy.signal import welch

from dansf_audio import Audiogram, Enhancer, Settings, UserError

RATE = 16_000
NODES = [[0, 1, 2], [3], [4, 5]]
KINDS = {
    "default": {},
    "neural": {"mask": "neural"},
    "low delay": {"lookahead_ms": 5, "mask": "neural"},
    "line": {"topology": "line", "streams": 1},
    "low-delay line": {"topology": "line", "streams": 1, "lookahead_ms": 5},
    "front": {"target": "front", "lookahead_ms": 5},
    "central lcmv": {"mode": "central", "problem": "lcmv"},
    "capped": {"link_kbps": 64},
    "nearest": {"target": "nearest", "topology": "line", "mask": "neural"},
    "broadcast": {"outputs": "broadcast", "topology": "line"},
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def make(rate=RATE, **settings):
    return Enhancer(rate, NODES, Settings(**{"mask": "classic", **settings}))


@each_kind
def test_output_does_not_depend_on_the_blocks(make_sound, enhance, kind):
    mixture = make_sound(6, 1).mixture
    cuts = np.sort(np.random.default_rng(1).integers(0, len(mixture), 60))
    enhancer = make(**kind)
    pieces = [enhancer.process(block) for block in np.split(mixture, [1, 1, 2, *cuts])]
    out = np.concatenate([*pieces, enhancer.flush()])
    np.testing.assert_array_equal(out, enhance(mixture, NODES, **kind))


@each_kind
def test_no_output_depends_on_input_past_the_lookahead(make_sound, enhance, kind):
    mixture, enhancer = make_sound(6, 0.9).mixture, make(**kind)
    assert enhancer.lookahead <= enhancer.settings.lookahead_ms * RATE / 1000
    plain = enhance(mixture, NODES, **kind)
    for cut in (12_287, 12_288, 12_500):
        changed = mixture.copy()
        changed[cut:] *= -3
        first = (enhance(changed, NODES, **kind) != plain).any(axis=1).argmax()
        assert cut - enhancer.lookahead <= first <= cut


@each_kind
def test_keeping_all_noise_gives_the_reference_in_time(make_sound, enhance, kind):
    mixture = make_sound(6, 1).mixture
    out = enhance(mixture, NODES, **kind, keep_noise=1)
    # Only the mean is taken out, and that is a rough guess for the first moment.
    np.testing.assert_allclose(out[1000:], mixture[1000:, [0, 3, 4]], atol=0.01)


def test_strength_zero_is_the_same_as_keeping_all_noise(make_sound, enhance):
    mixture, enhancer = make_sound(6, 0.5).mixture, make()
    enhancer.set_strength(0)
    enhancer.reset()
    out = enhancer.process(mixture)
    np.testing.assert_allclose(out, enhance(mixture, NODES, keep_noise=1)[: len(out)], atol=1e-6)


@pytest.mark.parametrize("n_samples", [0, 1, 100, 700])
def test_a_short_stream_keeps_its_length(make_sound, enhance, n_samples):
    assert enhance(make_sound(6, 0.1).mixture[:n_samples], NODES).shape == (n_samples, 3)


def test_reset_and_flush_both_start_afresh(make_sound):
    mixture, enhancer = make_sound(6, 0.5).mixture, make(mask="neural")
    first = enhancer.process(mixture)
    enhancer.reset()
    np.testing.assert_array_equal(enhancer.process(mixture), first)
    assert len(enhancer.flush()) == enhancer.lookahead
    assert len(enhancer.flush()) == 0
    np.testing.assert_array_equal(enhancer.process(mixture), first)


def test_the_two_halves_together_are_process(make_sound):
    mixture, halves = make_sound(6, 0.8).mixture, make(lookahead_ms=5)
    pieces = []
    for block in mixture.reshape(-1, 128, 6):
        pieces.append(halves.filter(block))
        assert halves.adapt()
        assert not halves.adapt()
    out = np.concatenate(pieces)[halves.lookahead :]
    np.testing.assert_array_equal(out, make(lookahead_ms=5).process(mixture))


def test_a_control_half_that_falls_behind_skips_to_the_present(make_sound):
    enhancer = make()
    assert len(enhancer.filter(make_sound(6, 2).mixture)) == 2 * RATE
    assert enhancer.adapt()
    assert not enhancer.adapt()
    assert enhancer.status().skipped_hops == 2 * RATE // 256 - 1


@pytest.mark.parametrize("lookahead_ms", [5, 64])
@pytest.mark.parametrize("rate", [8000, 11_025, 44_100, 96_000])
def test_every_rate_keeps_its_whole_band_and_loses_noise(make_sound, rate, lookahead_ms):
    sound, nodes = make_sound(3, 2, rate=rate, n_noises=1), [[0, 1], [2]]
    enhancer = Enhancer(rate, nodes, Settings(lookahead_ms=lookahead_ms), mask=sound.oracle)
    assert enhancer.lookahead <= lookahead_ms * rate / 1000
    out = np.concatenate([enhancer.process(sound.mixture), enhancer.flush()])[rate:, 0]
    clean, noise = sound.speech[rate:, 0], sound.noise[rate:, 0]
    kept = welch(out, nperseg=32)[1] / welch(clean, nperseg=32)[1]
    assert np.all(np.abs(10 * np.log10(kept[2:])) < 3)
    assert np.sum((out - clean) ** 2) < 0.25 * np.sum(noise**2)


@pytest.mark.parametrize("rate", [7999, 192_001])
def test_other_rates_are_refused(rate):
    with pytest.raises(UserError, match="resample"):
        make(rate)


@each_kind
@pytest.mark.parametrize("scale", [2.0**-10, 2.0**15])
def test_the_level_changes_nothing(make_sound, enhance, kind, scale):
    mixture = make_sound(6, 1).mixture
    plain, scaled = enhance(mixture, NODES, **kind), enhance(scale * mixture, NODES, **kind) / scale
    # The model takes these bursts for noise, so its output is too faint to be the only measure.
    assert np.sum((scaled - plain) ** 2) < 1e-3 * np.sum(plain**2) + 1e-5 * np.sum(mixture**2)


def test_integers_are_read_as_parts_of_full_scale(make_sound, enhance):
    whole = np.round(make_sound(6, 0.3).mixture * 2**15).astype(np.int16)
    np.testing.assert_array_equal(enhance(whole, NODES), enhance(whole / 2**15, NODES))


@pytest.mark.parametrize("shape", [(100,), (100, 5), (2, 100, 6)])
def test_a_block_of_the_wrong_shape_is_refused(shape):
    with pytest.raises(UserError, match="at least 6 channels"):
        make().process(np.zeros(shape))


def test_the_frame_sets_how_often_the_turn_passes(make_sound):
    mixture, enhancer = make_sound(6, 1).mixture, make(frame_ms=160)
    assert enhancer.frame_samples == 2560
    turns = []
    for block in mixture[: 5 * 2560].reshape(5, -1, 6):
        enhancer.process(block)
        turns.append(enhancer.status().updating_node)
    assert turns == [0, 1, 2, 0, 1]


def test_traffic_counts_streams_and_side_data_beside_raw_audio(make_sound):
    enhancer = make(topology="line")
    enhancer.process(make_sound(6, 0.16).mixture)
    n, presence = 2560, 10 * 80
    assert {link[:2]: link[2:6] for link in enhancer.traffic()} == {
        (0, 1): (2, 2 * n, 2 * presence, 3 * n),
        (1, 0): (2, 2 * n, 2 * presence, 3 * n),
        (1, 2): (2, 2 * n, presence, 4 * n),
        (2, 1): (2, 2 * n, presence, 2 * n),
    }


def test_an_audiogram_fits_and_limits_the_ears_only(make_sound, enhance):
    mixture, loss = 4 * make_sound(6, 1).mixture, {250: 70, 8000: 70}
    fitted = enhance(mixture, NODES, audiogram=Audiogram(loss, loss), lookahead_ms=5)
    assert np.abs(fitted[:, :2]).max(axis=0) == pytest.approx(0.9, abs=1e-3)
    np.testing.assert_array_equal(fitted[:, 2], enhance(mixture, NODES, lookahead_ms=5)[:, 2])
    with pytest.raises(UserError, match="left and a right"):
        enhance(mixture, [[0, 1]], audiogram=Audiogram(loss, loss))
