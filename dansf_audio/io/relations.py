"""How a recording's channels relate: copies, polarity, sound in common, and a talker each.

Only the test for unused inputs depends on the channels' gains. The memory does not grow.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft
from scipy.ndimage import uniform_filter1d

from dansf_audio.io.channels import name_channels
from dansf_audio.io.mixes import find_mixes

_FRAMES_PER_WINDOW, _WINDOWS_PER_BLOCK = 4, 8  # windows last 0.25 s, so bins are 16 Hz apart
_FIRST_BIN, _N_BINS = 4, 240  # 64 Hz to 3.9 kHz, which every sample rate has
_LEAST_FRAMES = 8  # in a block, and with more than steady noise in a channel
_TINY = 1e-30

# From 64 to 288 Hz, microphones as close as two ears are in phase. No delay of a sound between
# microphones further apart puts all three of these bands so far out of phase.
_POLARITY_BANDS, _INVERTED_BELOW = (slice(0, 4), slice(4, 8), slice(8, 14)), -0.35

# A copy is its original times a real number, but for this share of its power near 500 Hz and 3 kHz.
_COPY_BANDS, _COPY_ERROR = (slice(12, 44), slice(152, _N_BINS)), 0.003
# A codec or clipping leaves as much error as lies between a hearing aid's microphones. Those differ
# by a delay, though, and hardly in gain.
_CODED_ERROR, _DELAY_SHARE, _OTHER_GAIN_DB = 0.06, 0.05, 4.5

_SIGNIFICANT = 6.0  # standard deviations, by which a block's phase differences exceed chance
_MOST_PER_BIN = 8.0  # times the chance level, so that a hum in common proves nothing
_RELATED_SHARE = 0.1  # of the blocks
_ACTIVE_DB = 6.0  # above the quietest fifth of a channel's sound

_UNUSED_BELOW_DB = 55.0  # the loudest channel, where only a desk's crosstalk is left
_LEVEL_BINS = slice(8, None)  # from 192 Hz, above most hum and rumble
_FRAMES_PER_WEIGHT = 6  # to tell a mix from a chance fit

_MOST_LEVELS = 2048  # windows, spread evenly over the recording
_LOUD_WITHIN_DB = 12.0  # of a channel's loudest speech
_LEAST_WINDOWS, _LEAST_SHARE = 2, 0.03  # of a channel's loud windows, for a talker of its own
# Only a voice counts for a lead, and not wind, static or clatter. Its harmonics make the spectrum
# below 1.3 kHz ripple. Noise of any colour has a variance of about 26 dB^2 there.
_RIPPLE_BINS, _RIPPLE_SPAN, _VOICED_ABOVE = slice(4, 80), 13, 38.0
# Limits for the sum of the leads that two channels have over each other, in which gains cancel.
_TWO_TALKERS_DB, _ONE_PLACE_DB = 12.0, 4.0

Real = NDArray[np.float64]
Flags = NDArray[np.bool_]


class ChannelRelations:
    """Takes in windows of 0.25 s. The findings cover what came before the last `end_block`.

    columns: the recording's column for each row of a window
    """

    def __init__(self, columns: Sequence[int], window_samples: int) -> None:
        self._columns, count = np.array(columns), len(columns)
        self._taper = np.hanning(window_samples // _FRAMES_PER_WINDOW).astype(np.float32)
        shape = _N_BINS, count, _WINDOWS_PER_BLOCK * _FRAMES_PER_WINDOW
        self._spectra, self._filled = np.zeros(shape, np.complex64), 0
        self._levels_db = np.zeros((_MOST_LEVELS, count))
        self._voiced = np.zeros((_MOST_LEVELS, count), bool)
        self._covariances = np.zeros((_N_BINS, count, count), complex)
        self._n_windows, self._stride = 0, 1
        self._polarity = np.zeros((len(_POLARITY_BANDS), count, count))
        self._n_blocks, self._n_related, self._n_copied, self._gains = np.zeros((4, count, count))
        self._n_active = np.zeros(count)

    def observe(self, window: Real) -> None:
        """window: (channels, samples), finite"""
        frames = window[:, : _FRAMES_PER_WINDOW * len(self._taper)].astype(np.float32)
        frames = frames.reshape(len(window), _FRAMES_PER_WINDOW, -1) * self._taper
        spectra = rfft(frames)[..., _FIRST_BIN : _FIRST_BIN + _N_BINS]
        stop = self._filled + _FRAMES_PER_WINDOW
        self._spectra[..., self._filled : stop], self._filled = spectra.transpose(2, 0, 1), stop
        self._keep_levels(spectra)
        if stop == self._spectra.shape[2]:
            self.end_block()

    def end_block(self) -> None:
        """Analyse the windows since the last block, if there are enough."""
        if self._filled < _LEAST_FRAMES:
            return
        spectra, self._filled = self._spectra[..., : self._filled], 0
        size = np.abs(spectra)
        levels = np.square(size, dtype=float).sum(axis=0)  # (channels, frames)
        heard = levels > 0
        upper = np.square(size[_LEVEL_BINS], dtype=float).sum(axis=0)
        floors = np.quantile(np.where(heard, upper, upper.max()), 0.2, axis=1, keepdims=True)
        self._n_active += (upper > 10 ** (_ACTIVE_DB / 10) * floors).sum(axis=1)
        n_frames = heard.astype(float) @ heard.T
        both = n_frames >= _LEAST_FRAMES
        self._n_blocks += both

        units = spectra / (size + np.float32(_TINY))
        agreement = np.abs(units @ units.conj().mT) ** 2 / np.maximum(n_frames, 1)
        excess = np.minimum(agreement, _MOST_PER_BIN).mean(axis=0) - 1
        # The taper makes about two neighbouring bins count as one.
        self._n_related += both & (excess * (_N_BINS / 2) ** 0.5 > _SIGNIFICANT)

        # The loudest frames, which may be clipped, must not outweigh the rest.
        loudness = levels.sum(axis=0)
        spectra = spectra / np.sqrt(loudness + 0.1 * loudness.mean() + _TINY)
        self._covariances += spectra @ spectra.conj().mT
        for total, band in zip(self._polarity, _POLARITY_BANDS, strict=True):
            total += both * _correlate(spectra[band])[0].real
        (low, gains), (high, _) = (_correlate(spectra[band]) for band in _COPY_BANDS)
        error = 1 - np.maximum(low.real * high.real, 0)
        other_gain = np.abs(20 * np.log10(np.abs(gains) + _TINY)) > _OTHER_GAIN_DB
        coded = other_gain & (high.imag**2 < _DELAY_SHARE * error)
        copied = both & (error < np.where(coded, _CODED_ERROR, _COPY_ERROR))
        self._n_copied += copied
        self._gains += copied * gains

    def faults(self, skip: Sequence[int] = ()) -> list[str]:
        """A line for each channel that copies another, and for those that are inverted."""
        wanted = ~np.isin(self._columns, skip)
        lines, copies = (
            [],
            np.tril(self._n_copied > self._n_blocks / 2, -1) & wanted & wanted[:, None],
        )
        for row in np.flatnonzero(copies.any(axis=1)):
            first = copies[row].argmax()
            gain = self._gains[row, first] / self._n_copied[row, first]
            level_db = round(20 * math.log10(abs(gain) + _TINY))
            form = ", inverted" * bool(gain < 0)
            form += f", {abs(level_db)} dB {'lower' if level_db < 0 else 'higher'}" * bool(level_db)
            lines.append(
                f"channel {self._columns[row] + 1} duplicates channel {self._columns[first] + 1}"
                f"{form}: the two are one microphone, so expect the noise reduction of one"
            )
        originals = wanted & (copies.sum(axis=1) == 0)
        opposed = (self._polarity < _INVERTED_BELOW * self._n_blocks).all(axis=0)
        opposed &= self._connected() & originals & originals[:, None]
        while opposed.any():
            # The side with fewer channels is named as inverted, or else the later one.
            row = len(opposed) - 1 - opposed.sum(axis=1)[::-1].argmax()
            right = opposed[row].copy()
            wrong = opposed[right].any(axis=0) & ~right
            wrong[row] = True
            opposed[wrong] = opposed[:, wrong] = False
            lines.append(
                f"{name_channels(self._columns[wrong])} {'are' if wrong.sum() > 1 else 'is'} "
                f"inverted against {name_channels(self._columns[right])}: the filters allow for "
                "it, but each output keeps its reference microphone's polarity, so check the wiring"
            )
        return lines

    def silent(self) -> list[int]:
        """The columns that have been silent or dead all along."""
        return sorted(self._columns[self._n_blocks.diagonal() == 0].tolist())

    def unused(self) -> list[int]:
        """The columns with no sound but steady noise of their own, if others have more."""
        return sorted(self._columns[self._unused()].tolist())

    def mixes(self) -> list[int]:
        """The columns that are a sum of others, as a mixing desk records it."""
        return sorted(self._columns[self._mixes()].tolist())

    def connected_groups(self) -> list[list[int]]:
        """All columns, in groups that have shared sound so far, directly or by way of others."""
        return self._groups(self._connected())

    def unrelated_groups(self) -> list[list[int]]:
        """The microphones in groups with no sound in common. Empty unless there are several."""
        heard = self._microphones() & (self._n_blocks.diagonal() > 1)
        groups = self._groups(self._connected(heard)[heard])
        # Steady noise tells nothing.
        return groups if len(groups) > 1 and self._n_active.max() >= _LEAST_FRAMES else []

    def talker_groups(self) -> list[list[int]]:
        """The microphones by place, if some have different talkers of their own. Else empty."""
        apart_db, microphones = self._apart_db(), self._microphones()
        if not (self._connected(microphones) & (apart_db > _TWO_TALKERS_DB)).any():
            return []
        groups: list[list[int]] = []
        for row in sorted(np.flatnonzero(microphones).tolist(), key=self._columns.__getitem__):
            near = (group for group in groups if (apart_db[row, group] < _ONE_PLACE_DB).all())
            if group := next(near, None):
                group.append(row)
            else:
                groups.append([row])
        return [self._columns[group].tolist() for group in groups]

    def _groups(self, members: Flags) -> list[list[int]]:
        return sorted(sorted(self._columns[row].tolist()) for row in np.unique(members, axis=0))

    def _microphones(self) -> Flags:
        return ~(self._unused() | self._mixes())

    def _unused(self) -> Flags:
        active = self._n_active >= _LEAST_FRAMES
        if not active.any():
            return active
        tops_db = np.nan_to_num(self._levels_db[: self._n_kept], nan=-np.inf).max(axis=0)
        is_faint = tops_db < tops_db.max() - _UNUSED_BELOW_DB
        return is_faint | ~self._connected()[active].any(axis=0)

    def _mixes(self) -> Flags:
        mixes, rows = np.zeros(len(self._columns), bool), np.flatnonzero(~self._unused())
        if len(rows) > 2 and _FRAMES_PER_WINDOW * self._n_windows > _FRAMES_PER_WEIGHT * len(rows):
            active = self._n_active >= _LEAST_FRAMES
            unrelated = ~self._related() & active & active[:, None]
            apart = unrelated | (self._apart_db() > _TWO_TALKERS_DB)
            found = find_mixes(self._covariances[:, rows][:, :, rows], apart[np.ix_(rows, rows)])
            mixes[rows[found]] = True
        return mixes

    def _related(self) -> Flags:
        related = self._n_related > _RELATED_SHARE * self._n_blocks
        return related | np.eye(len(related), dtype=bool)

    def _connected(self, among: Flags | None = None) -> Flags:
        """(channels, channels): whether they share sound, directly or by way of others."""
        related = self._related() if among is None else self._related() & among & among[:, None]
        return np.linalg.matrix_power(related, len(related))

    @property
    def _n_kept(self) -> int:
        return -(-self._n_windows // self._stride)

    def _apart_db(self) -> Real:
        """The sum of the leads that two channels have over each other. NaN where it is unknown."""
        levels_db, voiced = self._levels_db[: self._n_kept], self._voiced[: self._n_kept]
        leads_db = np.full(self._n_blocks.shape, np.nan)
        for row, own_db in enumerate(levels_db.T):
            if not (heard := np.isfinite(own_db)).any():
                continue
            floor_db, top_db = np.quantile(own_db[heard], [0.1, 0.98])
            loud = own_db > max(top_db - _LOUD_WITHIN_DB, floor_db + _ACTIVE_DB)
            loud &= voiced[:, row]
            rank = max(_LEAST_WINDOWS, round(_LEAST_SHARE * loud.sum()))
            if rank > loud.sum():
                continue
            behind_db = levels_db[loud] - own_db[loud, None]
            leads_db[row] = -np.sort(behind_db, axis=0)[rank - 1]  # NaN sorts last
            # A channel that is muted for most of this one's speech cannot be compared with it.
            leads_db[row, np.isnan(levels_db[loud]).mean(axis=0) > 0.5] = np.nan
        return leads_db + leads_db.T

    def _keep_levels(self, spectra: NDArray[np.complex64]) -> None:
        """spectra: (channels, frames, bins), of one window"""
        if self._n_windows == _MOST_LEVELS * self._stride:
            for kept in self._levels_db, self._voiced:
                kept[: _MOST_LEVELS // 2] = kept[::2]
            self._stride *= 2
        slot, between = divmod(self._n_windows, self._stride)
        self._n_windows += 1
        if between:
            return
        power = np.square(np.abs(spectra), dtype=float)
        total = power[..., _LEVEL_BINS].sum(axis=(1, 2))
        self._levels_db[slot] = 10 * np.log10(np.where(total > 0, total, np.nan))
        low_db = 10 * np.log10(power[..., _RIPPLE_BINS] + _TINY)
        ripple = (low_db - uniform_filter1d(low_db, _RIPPLE_SPAN)).var(axis=2)
        weights = power.sum(axis=2)
        self._voiced[slot] = (ripple * weights).sum(axis=1) > _VOICED_ABOVE * weights.sum(axis=1)


def _correlate(spectra: NDArray[np.complex128]) -> tuple[NDArray[np.complex128], Real]:
    """The channels' correlation coefficients, and the real gain from each column to each row.

    spectra: (bins, channels, frames)
    """
    values = spectra.transpose(1, 0, 2).reshape(spectra.shape[1], -1)
    products = values @ values.conj().T
    sizes = np.sqrt(products.diagonal().real) + _TINY
    return products / np.outer(sizes, sizes), np.sign(products.real) * sizes[:, None] / sizes
