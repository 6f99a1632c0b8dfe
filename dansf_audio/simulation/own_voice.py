"""A wearer's voice at their own ears: a point source just in front of a rigid sphere."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfftfreq
from scipy.special import eval_legendre, spherical_jn, spherical_yn

from dansf_audio.layout import SPEED_OF_SOUND_M_S
from dansf_audio.simulation.receivers import HEAD_RADIUS_M, Receiver, rotate
from dansf_audio.simulation.responses import LEAD_S, PULSE_S, roll_off
from dansf_audio.simulation.shoebox import Real

MOUTH_M = np.array([0.095, 0.0, -0.055])  # from the head's centre, x to the front
_NEAR_FIELD_ORDERS = 50  # each further order is smaller by the radius over the mouth's distance


def mouth_of(head: Receiver) -> Real:
    """(3,) in the room."""
    return np.asarray(head.position) + rotate(MOUTH_M, head.facing_deg)


def near_field_response(microphones: Real, source: Real, sample_rate: int) -> Real:
    """(microphones, taps): the direct sound on the sphere, scaled and delayed as traced ones are.

    It is the series for a source at any distance, as in Duda and Martens (1998).
    microphones: (microphones, 3) from the head's centre; only their directions count
    source: (3,) from the head's centre
    """
    distance = np.linalg.norm(source)
    n_fft = next_fast_len(round(PULSE_S * sample_rate), real=True)
    frequencies = rfftfreq(n_fft, 1 / sample_rate)
    wavenumbers = 2 * np.pi * np.maximum(frequencies, 1.0) / SPEED_OF_SOUND_M_S
    size, reach = wavenumbers * HEAD_RADIUS_M, wavenumbers * distance

    # Orders far above the size add nothing, and their Hankel functions overflow.
    limits = 1.2 * size + _NEAR_FIELD_ORDERS
    orders = np.arange(int(limits[-1]))[:, None]
    used = np.where(orders < limits, orders, 0)
    wave = spherical_jn(used, reach) - 1j * spherical_yn(used, reach)
    slope = spherical_jn(used, size, True) - 1j * spherical_yn(used, size, True)
    terms = (orders < limits) * (2 * orders + 1) * wave / slope
    cosines = microphones @ source / (np.linalg.norm(microphones, axis=1) * distance)
    pressure = -(eval_legendre(orders, cosines).T @ terms) / (size * HEAD_RADIUS_M)

    lead = np.exp(-2j * np.pi * frequencies * round(LEAD_S * sample_rate) / sample_rate)
    return irfft(pressure * lead * roll_off(frequencies, sample_rate), n_fft).astype(np.float32)
