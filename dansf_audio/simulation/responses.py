"""Impulse responses: traced early reflections through each head or array, then a diffuse tail.

A source of unit amplitude gives 1/r at r metres. Every response is LEAD_S late, which leaves
room for the ringing of fractional delays.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfftfreq
from scipy.signal import butter, sosfilt

from dansf_audio.layout import SPEED_OF_SOUND_M_S
from dansf_audio.simulation.diffuse import DiffuseField
from dansf_audio.simulation.receivers import OpenArray, Receiver, rotate
from dansf_audio.simulation.shoebox import Images, Real, Shoebox, octave_weights

LEAD_S = 0.004
EARLY_S = 0.05  # after the direct sound: reflections up to here aid intelligibility
PULSE_S = 0.016  # holds one arrival: the lead, and a head's response
BATCH_VALUES = 1 << 22  # samples of pulses that are computed at once
_ROLL_OFF = 0.08  # of the band, below the Nyquist frequency
_HIGH_PASS_HZ = 40.0
_ONSET = 0.2  # of a response's peak


def static_response(
    box: Shoebox,
    source: Real,
    receivers: Sequence[Receiver],
    field: DiffuseField,
    rng: np.random.Generator,
) -> Real:
    """The response (channels, samples) to a source at (3,), not yet high-passed."""
    rows = [row for each in receivers for row in _traced(box, source, each, field.sample_rate)]
    if box.absorption is None:
        return _stack(rows)
    tail = field.tail(box, source, round(LEAD_S * field.sample_rate), rng)
    return _stack([_stack(rows), tail]).sum(axis=0)


def trace_images(
    box: Shoebox,
    images: Images,
    sources: Real,
    receiver: Receiver,
    facings_deg: Real,
    sample_rate: int,
) -> tuple[np.ndarray, Real]:
    """The response through these images, for each pose of a source and a receiver.

    sources: (poses, 3)
    facings_deg: (poses,)
    returns: each response's first sample (poses,), and its taps (poses, microphones, taps)
    """
    n_fft = next_fast_len(round(PULSE_S * sample_rate), real=True)
    frequencies = rfftfreq(n_fft, 1 / sample_rate)
    rays = images.offsets + images.signs * sources[:, None] - np.asarray(receiver.position)
    rays = rotate(rays, -facings_deg[:, None])[:, :, None]
    if isinstance(receiver.model, OpenArray):
        rays = rays - receiver.model.positions
    distances = np.linalg.norm(rays, axis=-1)  # (poses, images, microphones or 1)
    delays = distances * sample_rate / SPEED_OF_SOUND_M_S
    whole = delays.astype(int)

    weights = octave_weights(frequencies) * roll_off(frequencies, sample_rate)
    gains = images.gains[:, None] * box.air_gains(distances) / distances[..., None]
    sizes = gains.astype(np.float32).reshape(-1, len(weights)) @ weights.astype(np.float32)
    turns = (-2 * np.pi * frequencies / sample_rate).astype(np.float32)
    phases = (delays - whole + round(LEAD_S * sample_rate)).astype(np.float32)[..., None] * turns
    spectra = np.empty(phases.shape, np.complex64)
    spectra.real, spectra.imag = np.cos(phases), np.sin(phases)
    spectra *= sizes.reshape(phases.shape)
    if not isinstance(receiver.model, OpenArray):
        directions = rays[:, :, 0] / distances
        spectra = spectra * receiver.model.spectra(directions, sample_rate, n_fft)
    pulses = irfft(spectra, n_fft)

    starts = whole.min(axis=(1, 2))
    whole -= starts[:, None, None]
    n_poses, n_images, n_microphones = pulses.shape[:3]
    taps = np.zeros((n_poses, n_microphones, whole.max() + n_fft), np.float32)
    slots = np.lib.stride_tricks.sliding_window_view(taps, n_fft, axis=-1, writeable=True)
    poses, microphones = np.ogrid[:n_poses, :n_microphones]
    for image in range(n_images):
        slots[poses, microphones, whole[:, image]] += pulses[:, image]
    return starts, taps


def roll_off(frequencies: Real, sample_rate: int) -> Real:
    """Gains that fall to zero at the Nyquist frequency, so that a fractional delay stays short."""
    edge = np.minimum((1 - 2 * frequencies / sample_rate) / _ROLL_OFF, 1)
    return np.sin(np.pi / 2 * edge) ** 2


def onsets(responses: Real) -> np.ndarray:
    """(...) the sample at which the direct sound of each measured response (..., taps) starts."""
    sizes = np.abs(responses)
    return (sizes > _ONSET * sizes.max(axis=-1, keepdims=True)).argmax(axis=-1)


def early_part(
    taps: Real, sources: Real, microphones: Real, sample_rate: int, starts: ArrayLike = 0
) -> Real:
    """Cut responses (..., microphones, taps) off EARLY_S after each one's direct sound.

    sources: (..., 3)
    microphones: (..., microphones, 3)
    starts: (...) the sample at which each response's taps begin
    """
    distances = np.linalg.norm(microphones - sources[..., None, :], axis=-1)
    ends = np.rint((distances / SPEED_OF_SOUND_M_S + LEAD_S + EARLY_S) * sample_rate)
    lengths = ends - np.asarray(starts)[..., None]
    kept = taps[..., : max(int(lengths.max()), 1)]
    return kept * (np.arange(kept.shape[-1]) < lengths[..., None])


def high_pass(signals: Real, sample_rate: int) -> Real:
    """High-pass (..., samples). All images have one sign, so they add up near 0 Hz."""
    sections = butter(2, _HIGH_PASS_HZ, "highpass", fs=sample_rate, output="sos")
    return sosfilt(sections, signals).astype(np.float32)


def _traced(box: Shoebox, source: Real, receiver: Receiver, sample_rate: int) -> Real:
    """(microphones, samples), a batch of images at a time so that a high order fits in memory."""
    count, facing = len(receiver.model.positions), np.array([receiver.facing_deg])
    size = BATCH_VALUES // round(count * PULSE_S * sample_rate)
    total = np.zeros((count, 0), np.float32)
    for first in range(0, len(box.images.gains), size):
        images = box.images[first : first + size]
        start, taps = trace_images(box, images, source[None], receiver, facing, sample_rate)
        total = _stack([total, np.pad(taps[0], [(0, 0), (start[0], 0)])]).sum(axis=0)
    return total


def _stack(signals: Sequence[Real]) -> Real:
    """Stack arrays that differ in their last axis, with zeros after the shorter ones."""
    length = max(signal.shape[-1] for signal in signals)
    stacked = np.zeros((len(signals), *signals[0].shape[:-1], length), np.float32)
    for row, signal in zip(stacked, signals, strict=True):
        row[..., : signal.shape[-1]] = signal
    return stacked
