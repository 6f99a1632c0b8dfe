"""The fast paths equal slow, literal versions."""

import numpy as np
import pytest
from scipy.fft import rfft

from dansf_audio import Enhancer, Settings
from dansf_audio.dsp.covariance import RunningCovariance
from dansf_audio.dsp.fir import FadingFilter, Taps
from dansf_audio.dsp.fir_design import GainDesign, SpatialDesign
from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.hermitian import batched, cholesky, unwhiten, whiten
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.spatial.beamformer import Beamformer
from dansf_audio.enhancer.spatial.compressor import nearest_in_span
from dansf_audio.fusion import gevd
from dansf_audio.fusion.solvers import nearest_mix

FRAMING = Framing(8000, low_delay=False)
BINS = FRAMING.n_bins
seeds = pytest.mark.parametrize("seed", range(4))


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def covariance(rng, size, bins=BINS):
    frames = normal(rng, size, 4 * size, bins)
    return np.einsum("itf,jtf->ijf", frames, frames.conj(), order="C") / (8 * size)


def relative_error(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@seeds
def test_running_covariance(seed):
    rng, size = np.random.default_rng(seed), seed + 1
    fast, slow = RunningCovariance(size, BINS), (np.zeros((BINS, size, size)), np.zeros(BINS))
    for _ in range(20):
        frame, weight = normal(rng, size, BINS), rng.random(BINS, np.float32)
        fast.add(frame, weight, 0.9)
        slow = gevd.add_frame(*slow, frame.T, weight, 0.9)
    assert relative_error(batched(fast.matrix), slow[0]) < 1e-5


@seeds
def test_cholesky_solve(seed):
    rng, size = np.random.default_rng(seed), 2 * seed + 1
    matrix, vector = covariance(rng, size), normal(rng, size, BINS)
    factor = cholesky(matrix, np.full(BINS, 0.1, np.float32))
    wanted = np.linalg.solve(gevd.loaded(batched(matrix), 0.1), vector.T[..., None])
    assert relative_error(unwhiten(factor, whiten(factor, vector)).T, wanted[..., 0]) < 1e-5


@seeds
@pytest.mark.parametrize(("problem", "rank"), [("mmse", 1), ("mmse", 2), ("mmse", 3), ("lcmv", 1)])
def test_the_tracked_filter_is_the_gevd_filter(seed, problem, rank):
    rng, size = np.random.default_rng(seed), seed + 3
    noise = covariance(rng, size)
    # Orthogonal once whitened, so that the ratios are well apart and tracking is quick.
    sources = np.linalg.cholesky(batched(noise)) @ np.linalg.qr(normal(rng, BINS, size, rank))[0]
    speech = np.einsum("fis,s,fjs->ijf", sources, [40, 12, 3][:rank], sources.conj())
    settings = Settings(problem=problem, rank=rank, speech_distortion_weight=2)
    beamformer = Beamformer(size, FRAMING, settings)
    statistics = beamformer.statistics
    statistics.noise.matrix[:], statistics.mixture.matrix[:] = noise, noise + speech
    statistics.noise.weight[:] = statistics.mixture.weight[:] = 1e5
    for _ in range(30):
        found = beamformer.solve(1)

    matrices = batched(noise + speech), batched(noise), batched(noise + speech)[:, :, 1:2]
    wanted = (
        gevd.low_rank_wiener(*matrices, rank, 2)
        if problem == "mmse"
        else gevd.blind_lcmv(*matrices)
    )
    assert relative_error(found.T, wanted[..., 0]) < 0.01


@seeds
def test_nearest_in_span(seed):
    rng, size, width = np.random.default_rng(seed), seed + 2, seed + 1
    matrix, basis = covariance(rng, size), normal(rng, width, size, BINS)
    anchors = rng.permutation(size)[:width]
    wanted = basis.T @ nearest_mix(
        basis.T.astype(complex), np.eye(size)[:, anchors], batched(matrix)
    )
    assert relative_error(nearest_in_span(basis, matrix, anchors, 0.0).T, wanted) < 1e-3


def convolved(taps, signals):
    """(outputs, samples), without delay."""
    n = signals.shape[1]
    return np.array(
        [
            sum(
                np.convolve(signals[row], values[::-1])[taps.lookahead :][:n]
                for row, values in zip(taps.rows, output, strict=True)
            )
            for output in taps.values
        ]
    )


@seeds
def test_a_fading_filter_is_two_convolutions_and_a_ramp(seed):
    rng, rows = np.random.default_rng(seed), np.array([0, 2])
    signals, history = rng.standard_normal((3, 300), np.float32), History(3, 400)
    history.write(0, 0, signals)
    old, new = (Taps(rows, rng.standard_normal((2, 2, 16), np.float32), seed) for _ in range(2))
    fading = FadingFilter(old, 50)
    pieces = [fading.apply(*step) for step in [(old, history, 0, 100), (new, history, 100, 7)]]
    found = np.hstack([*pieces, fading.apply(new, history, 107, 193)])
    ramp = np.clip((np.arange(300) - 99) / 50, 0, 1)
    wanted = (1 - ramp) * convolved(old, signals) + ramp * convolved(new, signals)
    assert relative_error(found, wanted) < 1e-5


def test_the_audio_path_is_compress_forward_fuse_and_gain(make_sound):
    """With adaptation stopped, node 1 of a line is four convolutions of the raw microphones."""
    nodes, settings = [[0, 1], [2, 3, 4], [5, 6, 7]], Settings(mask="classic", topology="line")
    enhancer, mixture = Enhancer(16_000, nodes, settings), make_sound(8, 2).mixture
    enhancer.process(mixture[:16_384])
    found = enhancer.filter(mixture[16_384:])[enhancer.lookahead :, 0]

    first, middle, last = (node.control.filters for node in enhancer._nodes)
    microphones = [mixture.T[node] for node in nodes]
    from_last = convolved(last.compressors[()], microphones[2])
    unused = np.zeros_like(from_last)  # where node 2 keeps what node 1 sends it
    forwarded = convolved(middle.compressors[2,], np.vstack([microphones[1], unused, from_last]))
    fused = convolved(first.fusion, np.vstack([microphones[0], forwarded]))
    wanted = convolved(first.gain, np.vstack([fused, microphones[0][0] - fused]))[0]
    wanted = wanted[16_384:][: len(found)]
    # The rest is the audio path's high-pass at 2 Hz.
    assert relative_error(found[2000:], wanted[2000:]) < 0.03


def test_the_causal_design_is_the_weighted_least_squares_filter():
    rng, framing = np.random.default_rng(0), Framing(8000, low_delay=True)
    responses = rfft(rng.standard_normal((2, 3, 6)), framing.length)
    matrix = np.einsum("isf,jsf->ijf", responses, responses.conj(), order="C")
    matrix = (matrix / np.einsum("iif->f", matrix).real).astype(np.complex64)
    wanted = rfft(np.roll(rng.standard_normal((1, 2, 256)) * (np.arange(256) < 60), -30, 2))
    design = SpatialDesign(framing, 8, 0, np.arange(2), np.zeros((1, 2, BINS), np.complex64))
    for _ in range(60):
        design.follow(wanted.astype(np.complex64), lambda: matrix)

    lags = np.arange(9 - design.taps.values.shape[2], 9)
    transform = np.exp(-2j * np.pi * np.outer(np.arange(BINS), lags) / framing.length)
    ends_once = np.sqrt(np.r_[0.5, np.ones(BINS - 2), 0.5])[:, None, None]
    root = ends_once * np.linalg.cholesky(batched(matrix)).conj().swapaxes(1, 2)
    system = np.einsum("fri,ft->frit", root, transform).reshape(2 * BINS, -1)
    goal = np.einsum("fri,if->fr", root, wanted[0]).ravel()
    best = np.linalg.lstsq(np.vstack([system.real, system.imag]), np.r_[goal.real, goal.imag])[0]
    assert relative_error(design.taps.values.ravel(), best) < 0.03


@pytest.mark.parametrize(("low_delay", "lookahead", "db"), [(False, 256, 1), (True, 24, 3)])
def test_the_gain_filter_follows_a_gain_that_swings_20_db(low_delay, lookahead, db):
    framing = Framing(16_000, low_delay)
    bands = 10 ** (np.sin(np.arange(N_BANDS) / 6 + np.arange(2)[:, None]) / 2 - 0.5)
    taps = GainDesign(framing, lookahead).taps(bands.astype(np.float32), None)
    ratio = np.abs(rfft(taps.values[0], framing.length)) / (bands @ framing.bands)
    assert np.abs(20 * np.log10(ratio)).max() < db
