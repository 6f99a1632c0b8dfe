"""Match a user's clean reference to the rate, timing and length of the recording."""

from collections.abc import Callable

import numpy as np
import soxr
from scipy.fft import irfft, next_fast_len, rfft

from dansf_audio.errors import UserError
from dansf_audio.layout import Layout
from dansf_audio.reports.metrics import Signal

MAX_SHIFT_S = 5.0
_COMPARED_S = 60
_LEAST_PEAK = 8.0  # in standard deviations; unrelated signals reach about 5


def fit_reference(
    reference: Signal,
    reference_rate: int,
    mixture: Signal,
    sample_rate: int,
    layout: Layout,
    warn: Callable[[str], None],
) -> Signal:
    """Return the target (samples, nodes) for `mixture` (samples, channels).

    reference: (samples, columns), with one column in all, one per node or one per channel
    """
    count, microphones = reference.shape[1], [node[0] for node in layout.nodes]
    if count == len(microphones) != mixture.shape[1]:
        columns = list(range(count))
    elif count == mixture.shape[1]:
        columns = microphones
    elif count == 1:
        columns = [0] * len(microphones)
        warn(
            "one reference channel serves all nodes: SI-SDR counts the path from it "
            "to each microphone as distortion, so rely on ESTOI"
        )
    else:
        raise UserError(
            f"the reference has {count} channels: give one, one per node ({len(microphones)}) "
            f"or one per channel of the recording ({mixture.shape[1]})"
        )
    if not np.any(reference[:, columns], axis=0).all():
        raise UserError("a channel of the reference is silent: give the clean speech")
    reference = soxr.resample(reference, reference_rate, sample_rate)
    if abs(len(reference) - len(mixture)) > 0.1 * sample_rate:
        warn(
            f"the reference lasts {len(reference) / sample_rate:.1f} s and the recording "
            f"{len(mixture) / sample_rate:.1f} s: what it does not cover counts as silence"
        )
    target = np.zeros((len(mixture), len(columns)), np.float32)
    for node, (column, microphone) in enumerate(zip(columns, microphones, strict=True)):
        delay = _delay(reference[:, column], mixture[:, microphone], sample_rate)
        name = layout.names[node]
        if delay is None:
            warn(f"the reference was not found in the sound of {name}: is it of the same take?")
        elif delay:
            warn(f"the reference was moved by {1000 * delay / sample_rate:+.1f} ms to match {name}")
        delay = delay or 0
        moved = np.pad(reference[max(-delay, 0) :, column], (max(delay, 0), 0))[: len(target)]
        target[: len(moved), node] = moved
    return target


def _delay(early: Signal, late: Signal, sample_rate: int) -> int | None:
    """The delay of `late` (samples,) behind `early` by GCC-PHAT, or None if it is unclear."""
    early, late = early[: _COMPARED_S * sample_rate], late[: _COMPARED_S * sample_rate]
    size = next_fast_len(len(early) + len(late), real=True)
    cross = rfft(late, size) * rfft(early, size).conj()
    # The floor keeps bands that are empty in either signal from counting as much as the rest.
    floor = 1e-3 * np.abs(cross).mean() + 1e-30
    correlation = np.abs(irfft(cross / (np.abs(cross) + floor), size))
    most = round(MAX_SHIFT_S * sample_rate)
    lags = np.arange(-min(most, len(early) - 1), min(most, len(late) - 1) + 1)
    values = correlation[lags]
    clear = values.max() > _LEAST_PEAK * np.sqrt(np.mean(values**2))
    return int(lags[values.argmax()]) if clear else None
