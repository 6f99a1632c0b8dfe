"""Finding where two recordings of any length hold the same sound, to about a frame of 16 ms.

The recordings are compared by their onsets: how much each narrow band rises, beyond what the bands
round it do. Gains, gates, reverberation and drift change that pattern little.
"""

import tempfile
import weakref
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d

from dansf_audio.clocks.offset import OffsetFinder, Signal, sine_window

RATE = 8000
HOP = 128
_WIDEST = 60 * RATE // HOP  # frames: the longest slip that is looked for
_FRAME = 512
_FIRST_BIN, _BINS_PER_BAND, _N_BANDS = 8, 2, 80  # 125 Hz to 2.6 kHz
_NEIGHBOURS = 9  # bands, whose mean rise is taken away
_RISE_HOPS = 2
_FLOOR = 1e-5  # of a frame's mean power, below which a band holds only leakage
_WINDOW = 192  # frames, about 3 s, that are matched at a time
_STEP, _MOST_STEPS = 64, 12
_LEAST_RISE = 0.02
_REDUNDANCY = 2.0  # neighbouring frames and bands overlap, so about two count as one
_LEAST_VARIANCE = 32 * _N_BANDS  # that of half a second, so that a shorter overlap counts for less
_N_PROBES, _LONGEST_PROBE = 6, 8192
# In standard deviations. Unrelated recordings reach about 6 somewhere in a search of minutes.
_CERTAIN, _POSSIBLE = 7.5, 4.0
_CERTAIN_IF_LONG = 6.2  # over many words, chance agreements average out
_NEAR = 2  # frames, by which the lag may move between two windows without counting as a jump

Onsets = NDArray[np.float16]
Real = NDArray[np.float64]


class Sound:
    """One channel at `RATE`, in a temporary file, and its onsets."""

    def __init__(self, blocks: Iterator[Signal]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.length = sum(self._file.write(block.tobytes()) for block in blocks) // 4
        self.onsets: Onsets = np.zeros((_N_BANDS, self.length // HOP + 1), np.float16)
        for first in range(0, self.onsets.shape[1], _LONGEST_PROBE // 8):
            part = self.onsets[:, first : first + _LONGEST_PROBE // 8]
            start = (first - _RISE_HOPS) * HOP - _FRAME // 2
            count = (part.shape[1] + _RISE_HOPS - 1) * HOP + _FRAME
            part[:] = _onsets(self.read(start, count))

    def read(self, start: int, count: int) -> Signal:
        """(count,), with silence outside the recording."""
        samples = np.zeros(count, np.float32)
        if -count < start < self.length:
            self._file.seek(4 * max(start, 0))
            self._file.readinto(samples[max(-start, 0) :].data.cast("B"))
        return samples

    def frames(self, first: int, count: int) -> Signal:
        """The onsets, (bands, count), with zeros outside the recording."""
        frames = np.zeros((_N_BANDS, count), np.float32)
        inside = self.onsets[:, max(first, 0) : max(first + count, 0)]
        frames[:, max(-first, 0) :][:, : inside.shape[1]] = inside
        return frames


class Anchor(NamedTuple):
    """Near `frame`, the peer has the same sound `lag` frames later."""

    frame: int
    lag: float


class Stretch(NamedTuple):
    """From sample `start` on, there is no jump. At `times` the peer is `lags` samples later."""

    start: int
    times: Real
    lags: Real


def find_anchor(own: Sound, peer: Sound) -> Anchor | None:
    """A place at which the two hold the same sound, if there is any.

    The whole recordings are compared first. Drift and slips blur that for long ones, so a fixed
    number of parts of the shorter one follow. Any overlap includes its first or its last part.
    """
    if own.length > peer.length:
        found = find_anchor(peer, own)
        return found and Anchor(round(found.frame + found.lag), -found.lag)
    n_frames = own.onsets.shape[1]
    size = min(max(n_frames // _N_PROBES, _WINDOW), _LONGEST_PROBE)
    firsts = [k * (n_frames - size) // (_N_PROBES - 1) for k in range(_N_PROBES) if size < n_frames]
    doubtful = []
    for first, count in [(0, n_frames), *((first, size) for first in firsts)]:
        scores = _correlate(own.onsets[:, first : first + count], peer.onsets)
        lag = find_peak(scores) - (count - 1) - first
        anchor = Anchor(_best_window(own, peer, round(lag), first, count), lag)
        if scores.max() > _CERTAIN:
            return anchor
        doubtful += [anchor, Anchor(first + count // 2, 0.0)]
    # Faint sound shows in the waveforms before it does in the onsets, but they cost more to search.
    finder, count = OffsetFinder(RATE), 6 * RATE
    for frame, lag in doubtful:
        start, shift = frame * HOP - count // 2, round(lag * HOP)
        ours, theirs = own.read(start, count), peer.read(start + shift, count)
        if (place := finder.find(ours, theirs, 0.0, drift_known=False)) is not None:
            return Anchor(frame, (shift + place - count / 2) / HOP)
    return None


def follow(own: Sound, peer: Sound, anchor: Anchor) -> list[Stretch]:
    """Follow the lag from an anchor to both ends, through drift and through jumps."""
    before, after = (list(_walk(own, peer, anchor, direction)) for direction in (-1, 1))
    path = sorted({*before, *after}) or [anchor]
    runs = [[path[0]]]
    for point in path[1:]:
        if abs(point.lag - runs[-1][-1].lag) > _NEAR + 1:
            runs.append([])
        runs[-1].append(point)
    stretches: list[Stretch] = []
    for k, run in enumerate(runs):
        start = _find_jump(own, peer, runs[k - 1][-1], run[0]) * HOP if k else 0
        times, lags = HOP * np.array(run, float).T
        stretches.append(Stretch(max(start, stretches[-1].start) if k else 0, times, lags))
    return stretches


def _walk(own: Sound, peer: Sound, anchor: Anchor, direction: int) -> Iterator[Anchor]:
    """The windows that match, from the anchor on in one direction."""
    last, stop = anchor, own.onsets.shape[1] if direction > 0 else -1
    for frame in range(anchor.frame, stop, direction * _STEP):
        first, lag = frame - _WINDOW // 2, round(last.lag)
        if not -_WIDEST < frame + lag < peer.onsets.shape[1] + _WIDEST:
            return
        near = _search(own.frames(first, _WINDOW), peer, first + lag, _NEAR + 1)
        n_missed = abs(frame - last.frame) // _STEP
        if near.max() > _POSSIBLE and 0 < near.argmax() < len(near) - 1:
            found: Anchor | None = Anchor(frame, lag + find_peak(near) - _NEAR - 1)
        elif n_missed:
            # Every few steps, all that was missed of late is searched at once, for faint sound.
            more = 0 if n_missed % 3 else min(n_missed - 1, _MOST_STEPS) * _STEP
            first -= more if direction > 0 else 0
            found = _search_far(own, peer, last, direction, first, _WINDOW + more)
        else:
            continue
        if found:
            last = found
            yield found


def _search_far(
    own: Sound, peer: Sound, last: Anchor, direction: int, first: int, count: int
) -> Anchor | None:
    """Look for `count` frames at any lag that a slip since `last` could have led to."""
    lag = round(last.lag)
    scores = _search(own.frames(first, count), peer, first + lag, _WIDEST)
    # Lost samples never take the peer back to sound that has been matched already.
    moved = first + count // 2 - last.frame + np.arange(-_WIDEST, _WIDEST + 1)
    scores[direction * moved < 0] = 0
    if scores.max() < (_CERTAIN_IF_LONG if count > 2 * _WINDOW else _CERTAIN):
        return None
    new = lag + find_peak(scores) - _WIDEST
    frame = _best_window(own, peer, round(new), first, count)
    own_step, peer_step = frame - last.frame, frame + new - last.frame - last.lag
    is_onward = direction * own_step > 0 and direction * peer_step > _WINDOW / 2
    return Anchor(frame, new) if is_onward else None


def _find_jump(own: Sound, peer: Sound, before: Anchor, after: Anchor) -> int:
    """The frame at which the first lag stops to hold."""
    first = before.frame - _WINDOW
    count = after.frame + _WINDOW - first
    unmatched = max(round(before.lag - after.lag), 0)  # frames that the peer has lost
    old = _agreement(own, peer, round(before.lag), first, count)
    new = _agreement(own, peer, round(after.lag), first + unmatched, count)
    return first + int(np.cumsum(old - new).argmax()) + 1


def _best_window(own: Sound, peer: Sound, lag: int, first: int, count: int) -> int:
    agreement = _agreement(own, peer, lag, first, count)
    return first + int(uniform_filter1d(agreement, _WINDOW, mode="constant").argmax())


def _agreement(own: Sound, peer: Sound, lag: int, first: int, count: int) -> Signal:
    """(count,): how well each frame agrees with the peer's at this lag."""
    parts = [
        (own.frames(at, _WINDOW) * peer.frames(at + lag, _WINDOW)).sum(axis=0)
        for at in range(first, first + count, _WINDOW)
    ]
    return np.concatenate(parts)[:count]


def _search(ours: Signal, peer: Sound, first: int, reach: int) -> Real:
    """The scores of `ours` at the peer's frames from `first - reach` to `first + reach`."""
    count = ours.shape[1]
    return _correlate(ours, peer.frames(first - reach, count + 2 * reach))[count - 1 : 1 - count]


def _correlate(ours: NDArray[np.floating], theirs: NDArray[np.floating]) -> Real:
    """The correlation at every overlap, in standard deviations of that of unrelated sounds."""
    count = ours.shape[1] + theirs.shape[1] - 1
    size = next_fast_len(count, real=True)
    product = np.zeros(size // 2 + 1, np.complex64)
    own_power, peer_power = np.zeros(ours.shape[1]), np.zeros(theirs.shape[1])
    step = max(2**18 // size, 1)  # bands at a time, which bounds the memory
    for band in range(0, _N_BANDS, step):
        own, peer = (
            each[band : band + step].astype(np.float32) for each in (ours[:, ::-1], theirs)
        )
        product += (rfft(own, size) * rfft(peer, size)).sum(axis=0)
        own_power += (own**2).mean(axis=0) * len(own)
        peer_power += (peer**2).mean(axis=0) * len(peer)
    variance = irfft(rfft(own_power, size) * rfft(peer_power, size), size)[:count] / _N_BANDS
    return irfft(product, size)[:count] / np.sqrt(
        _REDUNDANCY * np.maximum(variance, _LEAST_VARIANCE)
    )


def find_peak(scores: Real) -> float:
    """The index of the highest score, between frames by a parabola."""
    k = int(scores.argmax())
    if not 0 < k < len(scores) - 1:
        return k
    left, middle, right = scores[k - 1 : k + 2]
    return k + float((left - right) / min(2 * (left + right - 2 * middle), -1e-9))


def _onsets(samples: Signal) -> Signal:
    """(bands, frames), for all frames of `samples` but the first `_RISE_HOPS`."""
    frames = sliding_window_view(samples, _FRAME)[::HOP] * sine_window(_FRAME) ** 2
    spectra = rfft(frames)[:, _FIRST_BIN : _FIRST_BIN + _BINS_PER_BAND * _N_BANDS]
    power = np.square(np.abs(spectra), dtype=float).reshape(len(frames), _N_BANDS, -1).sum(axis=2)
    mean = power.mean(axis=1, keepdims=True)
    now, past = power[_RISE_HOPS:], power[:-_RISE_HOPS]
    floor = _FLOOR * (mean[_RISE_HOPS:] + mean[:-_RISE_HOPS]) + 1e-30
    rise = np.maximum((now - past) / (now + past + floor), 0)
    rise -= uniform_filter1d(rise, _NEIGHBOURS, axis=1)
    # Two voices that start on one pitch by chance must not outweigh the rest of a window.
    size = np.sqrt((rise**2).mean(axis=1, keepdims=True))
    return (rise / (size + _LEAST_RISE)).T.astype(np.float32)
