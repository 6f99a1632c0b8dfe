"""How late each node's channels are in a recording, as those of wireless microphones are.

A stream cannot wait for a late channel. A whole take can be put in step, and the outputs put back.
"""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft
from scipy.signal.windows import hann

from dansf_audio.dsp.hermitian import TINY

_FRAME_S, _MOST_S = 0.256, 0.064
_BINS, _N_LAGS = slice(48, 900), 2048  # 190 Hz to 3.5 kHz; the lags in a frame's length
_SIGNIFICANT = 8.0  # standard deviations
_ACOUSTIC_S = 0.006  # the way from one person's microphone to the next may explain this much


def find_lateness(
    samples: NDArray[np.float32], sample_rate: int, nodes: Sequence[Sequence[int]]
) -> list[int]:
    """For each node, in samples, by GCC-PHAT between the nodes that share most sound."""
    length = round(_FRAME_S * sample_rate)
    n_frames = len(samples) // length
    if not n_frames:
        return [0] * len(nodes)
    phases = np.zeros((len(nodes), n_frames, _BINS.stop), np.complex64)
    for row, node in zip(phases, nodes, strict=True):
        signal = np.nan_to_num(samples[: n_frames * length, node]).clip(-1e6, 1e6).mean(axis=1)
        spectra = rfft(signal.reshape(n_frames, length) * hann(length))[:, _BINS]
        row[:, _BINS] = spectra / (np.abs(spectra) + TINY)

    graph, reach = nx.empty_graph(len(nodes)), round(_MOST_S / _FRAME_S * _N_LAGS)
    lags = np.arange(-reach, reach + 1)
    lags_s = lags * (_FRAME_S / _N_LAGS)
    for first, second in nx.complete_graph(len(nodes)).edges:
        cross = (phases[first].conj() * phases[second]).sum(axis=0)
        sizes = np.abs(irfft(cross, _N_LAGS)[lags])
        scores = sizes / (1.25 * sizes.mean() + TINY)
        if scores.max() > _SIGNIFICANT:
            # Each of the two people makes a peak, and the channels' own lag is half way between.
            near = np.abs(lags_s - lags_s[scores.argmax()]) < 2 * _ACOUSTIC_S
            peaks_s = lags_s[near & (scores > 0.4 * scores.max())]
            lag_s = (peaks_s[0] + peaks_s[-1]) / 2
            graph.add_edge(first, second, weight=scores.max(), lag_s=lag_s)

    lateness = np.zeros(len(nodes))
    tree = nx.maximum_spanning_tree(graph)
    for known, other in nx.dfs_edges(tree):
        lag_s = tree.edges[known, other]["lag_s"] * (1 if known < other else -1)
        lateness[other] = lateness[known] + lag_s * (abs(lag_s) > _ACOUSTIC_S)
    return [round(seconds * sample_rate) for seconds in lateness - lateness.min()]


def delayed(samples: NDArray[np.float32], delays: Sequence[int]) -> NDArray[np.float32]:
    """(samples, channels) with each channel later by its delay, and all as much longer."""
    out = np.zeros((len(samples) + max(delays), samples.shape[1]), np.float32)
    for channel, delay in enumerate(delays):
        out[delay : delay + len(samples), channel] = samples[:, channel]
    return out
