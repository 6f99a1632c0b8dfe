"""How the clocks of two whole recordings relate: an offset, a drift, and slips."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dansf_audio.clocks import slips
from dansf_audio.clocks.drift import MAX_DRIFT, DriftMeter
from dansf_audio.clocks.onsets import HOP, RATE, Anchor, Real, Sound, Stretch, follow
from dansf_audio.clocks.slips import FRAME, SEGMENT, Spectra

_EDGE_POINTS = 5  # of a stretch, which give its lag at that end
_LEAST_SLOPE_S = 60.0  # of a stretch, for its onsets to show a drift
_LOOK_AHEAD = 24  # segments by which a slip may show before its place
_SAME_SIZE = 2  # samples
_LOCATE_SEGMENTS = 2  # on each side of a border, within which its slip lies
_LOCATE_HOP = 64


class Slip(NamedTuple):
    """At the own sample `at`, the lag grows by `size`. Above 0, the own device lost samples."""

    at: int
    size: float


@dataclass(frozen=True)
class Match:
    """The peer's lag, in samples at `RATE`, as a function of the own sample."""

    offset: float
    drift: float
    slips: tuple[Slip, ...] = ()

    def lag(self, sample: float) -> float:
        slipped = sum(slip.size for slip in self.slips if slip.at <= sample)
        return self.offset + self.drift * sample + slipped


def match(own: Sound, peer: Sound, anchor: Anchor) -> Match:
    """Measure the clocks over all that two recordings share, given one place in common."""
    stretches = follow(own, peer, anchor)
    rough = _RoughPath(own, peer, stretches)
    found = _join(stretches, _measure_drift(rough, ()))
    spectra, balances_db = rough.cross_spectra(found)

    jumps = []
    for jump in found.slips:
        border = rough.border(jump.at)
        rest = slips.refine_jump(spectra, border, n_lost=max(round(-jump.size / SEGMENT), 0))
        spectra[border:] *= slips.delay_by(-rest)
        if abs(jump.size + rest) > _SAME_SIZE:
            jumps.append(Slip(jump.at, jump.size + rest))
    found = replace(found, slips=tuple(jumps))
    found = _add_small_slips(rough, found, spectra, balances_db)
    if len(found.slips) > len(jumps):  # they have disturbed the first measurement
        found = replace(found, drift=_measure_drift(rough, found.slips))
        spectra, _ = rough.cross_spectra(found)

    points = (point for each in stretches for point in zip(each.times, each.lags, strict=True))
    offset = float(np.median([lag - found.lag(time) for time, lag in points]))
    spectra *= slips.delay_by(-offset)
    return replace(found, offset=found.offset + offset + slips.middle_of_sources(spectra))


class _RoughPath:
    """Reads the two recordings side by side, as their onsets have placed them."""

    def __init__(self, own: Sound, peer: Sound, stretches: list[Stretch]) -> None:
        self.own, self.peer, self.stretches = own, peer, stretches
        self.start = max(-round(stretches[0].lags[0]), 0)
        self.stop = min(own.length, peer.length - round(stretches[-1].lags[-1]))
        self._starts = np.array([stretch.start for stretch in stretches])

    def lag(self, sample: int) -> int:
        stretch = self.stretches[np.searchsorted(self._starts, sample, "right") - 1]
        return round(np.interp(sample, stretch.times, stretch.lags))

    def border(self, sample: int) -> int:
        """The segment that starts nearest to a sample."""
        return max(round((sample - self.start) / SEGMENT), 0)

    def cross_spectra(self, found: Match) -> tuple[Spectra, Real]:
        """Per segment, the cross-spectrum that is left after `found`, and the balance in dB."""
        starts, length = range(self.start, self.stop, SEGMENT), SEGMENT + FRAME // 2
        spectra = np.zeros((len(starts), slips.N_BINS), np.complex64)
        balances_db = np.zeros(len(starts))
        for k, start in enumerate(starts):
            middle = start + length // 2
            lag = self.lag(middle)
            ours, theirs = self.own.read(start, length), self.peer.read(start + lag, length)
            cross = slips.cross_spectra(ours, theirs, FRAME // 2, lag - found.lag(middle))
            spectra[k] = cross.mean(axis=0)
            balances_db[k] = 10 * math.log10((theirs.var() + 1e-20) / (ours.var() + 1e-20))
        return spectra, balances_db


def _join(stretches: list[Stretch], drift: float) -> Match:
    """A first match, with a jump between each two stretches."""
    lags = [stretch.lags - drift * stretch.times for stretch in stretches]
    firsts = [float(np.median(each[:_EDGE_POINTS])) for each in lags]
    lasts = [float(np.median(each[-_EDGE_POINTS:])) for each in lags]
    jumps = (Slip(stretches[k].start, firsts[k] - lasts[k - 1]) for k in range(1, len(lags)))
    return Match(firsts[0], drift, tuple(jumps))


def _measure_drift(rough: _RoughPath, known: tuple[Slip, ...]) -> float:
    meter = DriftMeter(RATE, math.inf)
    breaks = [stretch.start for stretch in rough.stretches] + [slip.at for slip in known]
    for start in range(rough.start, rough.stop - meter.length, meter.stride):
        if any(start <= at < start + meter.length for at in breaks):
            meter.interrupt()
            continue
        lag = rough.lag(start)
        meter.add(
            rough.own.read(start, meter.length), rough.peer.read(start + lag, meter.length), lag
        )
    if (drift := meter.estimate()) and drift.is_precise:
        return drift.significant_value
    # Where no source stands still, the onsets show the drift once it adds up to a frame.
    _, times, lags = max(rough.stretches, key=lambda stretch: len(stretch.times))
    if np.ptp(times) < _LEAST_SLOPE_S * RATE:
        return 0.0
    slope = float(np.polyfit(times, lags, 1)[0])
    return slope if HOP / np.ptp(times) < abs(slope) < MAX_DRIFT else 0.0


def _add_small_slips(rough: _RoughPath, found: Match, spectra: Spectra, balances_db: Real) -> Match:
    """Add the slips that are too small for the onsets to show, and take them out of `spectra`."""
    settled = {rough.border(slip.at) + step for slip in found.slips for step in (-1, 0, 1)}

    def shift_at(border: int) -> slips.Shift | None:
        return None if border in settled else slips.measure_shift(spectra, balances_db, border)

    for first in range(1, len(spectra)):
        while shift_at(first):
            borders = range(first, min(first + _LOOK_AHEAD, len(spectra)))
            shifts = {border: shift for border in borders if (shift := shift_at(border))}
            # A later slip shows as another size, and waits for its turn.
            same = (k for k in shifts if abs(shifts[k].size - shifts[first].size) < _SAME_SIZE)
            border = max(same, key=lambda border: shifts[border].gain)
            size = shifts[border].size
            spectra[border:] *= slips.delay_by(-size)
            settled |= {border - 1, border, border + 1}
            slip = Slip(_locate(rough, found, spectra, border, size), size)
            found = replace(found, slips=tuple(sorted((*found.slips, slip))))
    return found


def _locate(rough: _RoughPath, found: Match, spectra: Spectra, border: int, size: float) -> int:
    """The sample near a border from which the sound fits the room better with the slip."""
    room = np.add(*slips.sides(spectra, border, skip=_LOCATE_SEGMENTS))
    middle, reach = rough.start + border * SEGMENT, _LOCATE_SEGMENTS * SEGMENT
    start, count = middle - reach - FRAME // 2, 2 * reach + FRAME
    fits = []
    for lag in found.lag(middle), found.lag(middle) + size:
        ours, theirs = rough.own.read(start, count), rough.peer.read(start + round(lag), count)
        cross = slips.cross_spectra(ours, theirs, _LOCATE_HOP, round(lag) - lag)
        fits.append((cross * room.conj()).real.sum(axis=1))
    return max(middle - reach + _LOCATE_HOP * int(np.cumsum(fits[0] - fits[1]).argmax()), 0)
