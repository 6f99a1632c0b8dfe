"""Beam patterns: the spatial filter's gain for a source in each direction, with no walls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import next_fast_len, rfft, rfftfreq

from dansf_audio.evaluation.comparison import Version
from dansf_audio.evaluation.results import Results
from dansf_audio.layout import SPEED_OF_SOUND_M_S, Layout
from dansf_audio.reports.metrics import Signal
from dansf_audio.simulation.parts import Role
from dansf_audio.simulation.receivers import OpenArray, Receiver, rotate, unit_vectors
from dansf_audio.simulation.scene import Scene

AZIMUTHS_DEG = np.arange(0, 360, 3)
BAND_HZ = (300, 3400)
_DIRECT_S = 0.04  # later taps act on reverberation only
_DISTANCE_M = 1.5  # of the sources, where no talker's place is known
_NEAREST_M = 0.3
_FLOOR = 1e-6


class Surroundings(NamedTuple):
    """Where everything is at the end of a take.

    receivers: they hold all channels, in order
    talkers, noises: (sources, 3)
    wanted: per node, which of the talkers it keeps
    """

    receivers: Sequence[Receiver]
    talkers: Signal
    noises: Signal
    wanted: Sequence[Sequence[int]]


def array_surroundings(layout: Layout) -> Surroundings | None:
    """A recording's microphones, if their positions are known."""
    if layout.positions is None:
        return None
    places, nobody = np.array(layout.positions, float), np.zeros((0, 3))
    return Surroundings([Receiver(OpenArray(places), (0, 0, 0))], nobody, nobody, [])


def room_surroundings(scene: Scene) -> Surroundings | None:
    """A room's microphones and sources, if it has places and its nodes share a clock."""
    geometry = scene.geometry
    if geometry.box is None or len(set(scene.clocks)) > 1:
        return None
    end = np.array([len(scene.mixture) / scene.sample_rate])
    receivers = [
        Receiver(array.receiver.model, array.receiver.position, array.facing.at(end).item())
        for array in geometry.arrays
    ]
    placed = {k: path.at(end)[0] for k, path in enumerate(geometry.talkers) if path}
    noises = [
        source.path.values[0]
        for kind in ("noises", "loudspeakers")
        for source in geometry.sources[kind]
        if source.path
    ]
    roles = [geometry.roles(talker) for talker in placed]
    wanted = [
        [k for k, each in enumerate(roles) if each[reference] is Role.SPEECH]
        for reference in scene.references
    ]
    return Surroundings(
        receivers, np.reshape([*placed.values()], (-1, 3)), np.reshape(noises, (-1, 3)), wanted
    )


def beam_patterns(
    around: Surroundings, layout: Layout, versions: Sequence[Version], sample_rate: int
) -> list[Results]:
    """Each node's `beam` of evaluation.json.

    The sources stand on a level circle round the node, which passes through its first talker.
    """
    microphones = np.concatenate([receiver.microphones for receiver in around.receivers])
    filters = {version.name: version.responses for version in versions if version.responses}
    n_taps = max(lookahead for _, lookahead in filters.values()) + round(_DIRECT_S * sample_rate)
    n_fft = next_fast_len(n_taps, real=True)
    frequencies = rfftfreq(n_fft, 1 / sample_rate)
    bins = np.flatnonzero((BAND_HZ[0] <= frequencies) & (frequencies <= BAND_HZ[1]))
    spectra = {
        name: rfft(taps[:n_taps], n_fft, axis=0)[bins] for name, (taps, _) in filters.items()
    }

    beams = []
    for node, columns in enumerate(layout.nodes):
        centre, radius = microphones[list(columns)].mean(axis=0), _DISTANCE_M
        chosen = list(around.wanted[node]) if around.wanted else []
        talkers = around.talkers[chosen]
        others = np.concatenate([np.delete(around.talkers, chosen, axis=0), around.noises])
        if chosen:
            radius = max(float(np.linalg.norm((talkers[0] - centre)[:2])), _NEAREST_M)
            centre[2] = talkers[0, 2]
        sources = centre + radius * unit_vectors(np.radians(AZIMUTHS_DEG), 0.0)
        heard = np.concatenate(
            [_direct_sound(each, sources, sample_rate, n_fft, bins) for each in around.receivers],
            axis=1,
        )
        relative = heard / heard[:, [columns[0]]]
        gains_db = {}
        for name, spectrum in spectra.items():
            count = min(relative.shape[1], spectrum.shape[1])  # of channels, but for the playback
            gains = np.einsum("amb,bm->ab", relative[:, :count], spectrum[:, :count, node])
            # Each octave counts the same.
            power = np.average(np.abs(gains) ** 2, axis=1, weights=1 / frequencies[bins])
            gains_db[name] = np.round(10 * np.log10(power + _FLOOR), 1).tolist()
        beams.append(
            {
                "radius_m": round(radius, 2),
                "talkers_deg": _azimuths_deg(talkers - centre),
                "noises_deg": _azimuths_deg(others - centre),
                "gain_db": gains_db,
            }
        )
    return beams


def _direct_sound(
    receiver: Receiver, sources: Signal, sample_rate: int, n_fft: int, bins: NDArray[np.intp]
) -> NDArray[np.complexfloating]:
    """(sources, microphones, bins) for sources at (sources, 3)."""
    model = receiver.model
    rays = rotate(sources - np.asarray(receiver.position), -receiver.facing_deg)[:, None]
    if isinstance(model, OpenArray):
        rays = rays - model.positions
    distances = np.maximum(np.linalg.norm(rays, axis=-1, keepdims=True), 1e-3)
    wavenumbers = 2 * np.pi * rfftfreq(n_fft, 1 / sample_rate)[bins] / SPEED_OF_SOUND_M_S
    waves = np.exp(-1j * distances * wavenumbers) / distances
    if isinstance(model, OpenArray):
        return waves
    return waves * model.spectra((rays / distances)[:, 0], sample_rate, n_fft)[..., bins]


def _azimuths_deg(rays: Signal) -> list[float]:
    return np.round(np.degrees(np.arctan2(rays[:, 1], rays[:, 0])) % 360, 1).tolist()
