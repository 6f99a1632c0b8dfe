"""The compiled solves equal those of `fusion`."""

import numpy as np
import pytest

from dansf_audio import Settings
from dansf_audio.dsp.framing import Framing
from dansf_audio.enhancer.solvers.compiled import LATER_WEIGHT, CompiledSolver
from dansf_audio.enhancer.spatial.compressor import nearest_in_span
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics
from dansf_audio.enhancer.spatial.subspace import SpeechSubspace
from dansf_audio.fusion import gevd
from dansf_audio.fusion.solvers import nearest_mix

FRAMING = Framing(8000, low_delay=False)
BINS = FRAMING.n_bins


@pytest.mark.parametrize(("problem", "rank"), [("mmse", 1), ("mmse", 2), ("mmse", 3), ("lcmv", 1)])
def test_the_tracked_filter_is_the_gevd_filter(literal, problem, rank):
    size = literal.seed + 3
    noise = literal.covariance(size, BINS)
    # Orthogonal once whitened, so that the ratios are well apart and tracking is quick.
    sources = np.linalg.cholesky(noise) @ np.linalg.qr(literal.normal(BINS, size, rank))[0]
    mixture = noise + sources * [40, 12, 3][:rank] @ sources.conj().mT
    settings = Settings(
        problem=problem, rank=rank, speech_distortion_weight=2, max_attenuation_db=0
    )
    solver, statistics = CompiledSolver(settings, FRAMING), SpeechStatistics(size, FRAMING, 3)
    subspace = SpeechSubspace(statistics, solver.rank)
    statistics.noise.matrix[:], statistics.mixture.matrix[:] = (
        literal.tiled(noise),
        literal.tiled(mixture),
    )
    statistics.noise.weight[:] = statistics.mixture.weight[:] = 1e5
    statistics.coherence.related[:] = True
    for _ in range(30):
        subspace.update(1)
    found = solver.solve(subspace, 1).weights

    matrices = mixture, noise, mixture[:, :, 1:2]
    wanted = (
        gevd.low_rank_wiener(*matrices, rank, 2 * np.array([1, LATER_WEIGHT, LATER_WEIGHT][:rank]))
        if problem == "mmse"
        else gevd.blind_lcmv(*matrices)
    )
    assert literal.error(found.T, wanted) < 0.01


def test_nearest_in_span(literal):
    size, width = literal.seed + 2, literal.seed + 1
    matrix, basis = literal.covariance(size, BINS), literal.normal(width, size, BINS)
    anchors = literal.rng.permutation(size)[:width]
    wanted = basis.T @ nearest_mix(basis.T.astype(complex), np.eye(size)[:, anchors], matrix)
    assert (
        literal.error(nearest_in_span(basis, literal.tiled(matrix), anchors, 0.0).T, wanted) < 1e-3
    )
