"""LCMV's second constraint: no response to one direction."""

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.hermitian import (
    TINY,
    factorise,
    inner,
    multiply,
    solve,
    submatrix,
    unwhiten,
    whiten,
)
from dansf_audio.enhancer.spatial.beamformer import Beamformer

_REGRESSION_LOADING = 1e-3
# Where the two directions look alike, as at low frequencies, a null would raise the noise without
# bound. It gives way instead, so that the noise power rises about this many times at most.
MOST_NOISE_RISE = 10.0


def with_null(
    weights: NDArray[np.complex64],
    beamformer: Beamformer,
    rows: NDArray[np.intp],
    steering: NDArray[np.complex64],
) -> NDArray[np.complex64]:
    """Add to `weights`, (1, inputs, bins), the null that keeps the talker and adds least noise.

    steering: (rows, bins) for the inputs whose place is known. What the other inputs hear from
    that direction is predicted from those, by regression.
    """
    factor, total = beamformer.factor, beamformer.statistics.total()
    beam = np.zeros_like(weights)
    beam[:, rows] = solve(factorise(submatrix(total, rows), _REGRESSION_LOADING), steering[None])
    unwanted = multiply(total, beam)
    unwanted[:, rows] = steering

    talker, white = whiten(factor, beamformer.images[:1]), whiten(factor, unwanted)
    apart = white - talker * (inner(talker, white) / (inner(talker, talker).real + TINY))
    leak, room = inner(unwanted, weights), inner(apart, apart).real + TINY
    allowed = (MOST_NOISE_RISE - 1) * beamformer.noise_power(weights)
    depth = np.minimum(np.sqrt(allowed * room) / (np.abs(leak) + TINY), 1)
    return weights - unwhiten(factor, apart) * (depth * leak / room)
