"""SOFA files: a measured head, or the whole response of one measurement."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dansf_audio.errors import UserError
from dansf_audio.layout import SPEED_OF_SOUND_M_S
from dansf_audio.simulation.receivers import HEAD_RADIUS_M, Spectra, unit_vectors
from dansf_audio.simulation.responses import onsets
from dansf_audio.simulation.shoebox import Real

MAX_FILE_BYTES = 1 << 30
_BEFORE_ONSET_S = 0.0005
_HEAD_S = 0.008  # what comes later is the room that the head was measured in
_ROOM_S = 0.05
_AZIMUTH_TOLERANCE_DEG = 1.0
_UNWRAPPED_HZ = 400.0  # no head delays one ear by half a period of this
# Where a direction was not measured, keep its angle to the ears' axis, which sets ITD and ILD.
_LATERAL_FIRST = np.array([1.0, 4.0, 1.0])


@dataclass(eq=False)
class SofaHead:
    """A head model that uses the response of the nearest measured direction.

    directions: (measurements, 3) unit vectors
    responses: (measurements, microphones, taps), the left ear's `n_left` microphones first
    delays_s: (measurements, microphones) to add to the responses
    """

    directions: Real
    responses: Real
    delays_s: Real
    sample_rate: float
    n_left: int
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._tree = KDTree(self.directions * _LATERAL_FIRST)
        self._tables: dict[tuple[int, int], Spectra] = {}
        self._scale = 1 / np.sqrt(np.mean(np.abs(self._at(np.linspace(300, 1500, 13))) ** 2))
        self.positions = self._fit_positions()

    def spectra(self, directions: Real, sample_rate: int, n_fft: int) -> Spectra:
        if (sample_rate, n_fft) not in self._tables:
            table = self._scale * self._at(np.fft.rfftfreq(n_fft, 1 / sample_rate))
            self._tables[sample_rate, n_fft] = table.astype(np.complex64)
        return self._tables[sample_rate, n_fft][self._tree.query(directions * _LATERAL_FIRST)[1]]

    def _at(self, frequencies: Real) -> Any:
        """(measurements, microphones, frequencies): a direct transform, which also resamples."""
        turns = -2j * np.pi * frequencies
        times = np.arange(self.responses.shape[-1]) / self.sample_rate
        basis = np.exp(times[:, None] * turns) * (frequencies <= self.sample_rate / 2)
        return self.responses @ basis * np.exp(self.delays_s[..., None] * turns)

    def _fit_positions(self) -> Real:
        """Files give one nominal place per ear, so fit the offsets within an ear to the phases."""
        frequency = 1000.0
        values = self._at(np.array([frequency]))[..., 0]
        is_left = np.arange(values.shape[1]) < self.n_left
        phases = np.angle(values * values[:, np.where(is_left, 0, self.n_left)].conj())
        design = np.column_stack([self.directions, np.ones(len(values))])
        offsets = np.linalg.lstsq(design, phases, rcond=1e-3)[0][:3].T
        ears = np.outer(np.where(is_left, 1, -1), [0, HEAD_RADIUS_M, 0])
        return ears + offsets * SPEED_OF_SOUND_M_S / (2 * np.pi * frequency)


def load_sofa(path: Path, left: Sequence[int] = (1,), right: Sequence[int] = (2,)) -> SofaHead:
    """Read a head. left, right: each ear's receivers, counted from 1, the reference first."""
    responses, delays, sample_rate, directions, unposed = _read(path)
    columns = [receiver - 1 for receiver in (*left, *right)]
    if max(columns) >= responses.shape[1] or len(set(columns)) < len(columns):
        raise UserError(
            f"{path} has receivers 1 to {responses.shape[1]}: "
            "name each at most once in `left` and `right`"
        )
    responses, delays = responses[:, columns], delays[:, columns] / sample_rate
    energy = (responses**2).sum(axis=-1)
    if not (np.isfinite(energy).all() and energy.all()):
        raise UserError(f"{path} has silent or broken responses: choose other receivers or a file")
    warnings = []
    if responses.shape[-1] > _ROOM_S * sample_rate:
        warnings.append(
            f"{path.name} has long responses: only their direct sound is used for a head; "
            "for all of one, give the file as a source's response"
        )
    responses, centre_s = _direct_sound(responses, sample_rate)
    # Some files hold a head tracker's pose, which is not the head's. The ears' phases show that.
    ears = [0, len(left)]
    phases = _interaural_phases(responses[:, ears], delays[:, ears], sample_rate)
    if _misfit(unposed[:, 1], phases) < _misfit(directions[:, 1], phases) / 2:
        warnings.append(f"{path.name} has a listener's pose that its responses contradict: ignored")
        directions = unposed
    if directions[:, 0].min() > -0.5:
        warnings.append(f"{path.name} has no sources behind the head: those in front are used")
    if directions[:, 1] @ np.log(energy[:, 0] / energy[:, len(left)]) < 0:
        warnings.append(f"{path.name} has left and right reversed: its directions were mirrored")
        directions = directions * [1, -1, 1]
    delays = delays - delays.mean() - centre_s
    return SofaHead(directions, responses, delays, sample_rate, len(left), warnings)


def read_measurement(
    path: Path, number: int | None, azimuth_deg: float | None, most_s: float
) -> tuple[Real, float]:
    """One measurement's responses (receivers, taps), with their delays, and its sample rate.

    number: counted from 1; or else the level source at `azimuth_deg`, as the listener sees it
    most_s: the longest response, delay included, that is accepted
    """
    import sofar

    try:
        with sofar.SofaStream(str(path)) as sofa:
            count, n_receivers, n_taps, *emitters = sofa.Data_IR.shape
            if emitters not in ([], [1]):
                raise UserError(f"{path} has several emitters: save one of them as a WAV file")
            if azimuth_deg is not None:
                number = 1 + _find_azimuth(path, _source_vectors(sofa)[0], azimuth_deg)
            if (number is None and count > 1) or (number or 1) > count:
                raise UserError(
                    f"{path} has measurements 1 to {count}: "
                    "choose one by measurement or azimuth_deg"
                )
            index = (number or 1) - 1
            sample_rate = float(np.resize(sofa.Data_SamplingRate[:], count)[index])
            delays = np.array(sofa.Data_Delay[:], float)
            delays = np.broadcast_to(delays.reshape(len(delays), -1), (count, n_receivers))[index]
            if not (sample_rate > 0 and n_taps + np.abs(delays).max() <= most_s * sample_rate):
                raise UserError(f"{path} has responses of over {most_s:g} s: shorten them")
            responses = np.array(sofa.Data_IR[index], float).reshape(n_receivers, n_taps)
    except UserError:
        raise
    except (OSError, AttributeError, ValueError, IndexError, KeyError):
        raise UserError(
            f"{path} is not a SOFA file of impulse responses: give one, or a WAV file"
        ) from None
    delays = delays - min(delays.min(), 0)
    length = n_taps + int(np.ceil(delays.max()))
    shifts = np.exp(-2j * np.pi * np.outer(delays, np.fft.rfftfreq(2 * length)))
    return np.fft.irfft(np.fft.rfft(responses, 2 * length) * shifts)[:, :length], sample_rate


def _find_azimuth(path: Path, places: Real, azimuth_deg: float) -> int:
    """The index of the most nearly level source at that azimuth. places: (measurements, 3)"""
    azimuths = np.degrees(np.arctan2(places[:, 1], places[:, 0]))
    errors = np.abs((azimuths - azimuth_deg + 180) % 360 - 180)
    if errors.min() > _AZIMUTH_TOLERANCE_DEG:
        raise UserError(
            f"{path} has no source at azimuth_deg = {azimuth_deg:g}: "
            f"the nearest is at {azimuths[errors.argmin()]:z.1f}"
        )
    heights = np.abs(_normalised(places, places)[:, 2])
    return int(np.where(errors <= _AZIMUTH_TOLERANCE_DEG, heights + errors / 1000, np.inf).argmin())


def _read(path: Path) -> tuple[Real, Real, float, Real, Real]:
    """Responses, their delays in samples, the sample rate, and the sources' directions.

    The directions (measurements, 3) come twice: from the head, and along the file's own axes.
    """
    import sofar

    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file fails on a long name)
        raise UserError(f'there is no head file {path}: give a SOFA file, or head = "sphere"')
    if path.stat().st_size > MAX_FILE_BYTES:
        raise UserError(f"{path} is past the limit of 1 GiB for a head: use a smaller set")
    try:
        with sofar.SofaStream(str(path)) as sofa:
            responses = np.array(sofa.Data_IR[:], float)
            delays = np.broadcast_to(np.array(sofa.Data_Delay[:], float), responses.shape[:2])
            sample_rate = float(sofa.Data_SamplingRate[0])
            places, unposed = _source_vectors(sofa)
        usable = responses.ndim == 3 and places.shape == (len(responses), 3) and sample_rate > 0
    except (OSError, AttributeError, ValueError, IndexError, KeyError):
        usable = False
    if not usable or not np.ptp(places[:, 1]) > 0 or not places.any(axis=1).all():
        raise UserError(
            f"{path} is not a SOFA file of impulse responses from several directions: "
            "use one of the SimpleFreeFieldHRIR convention"
        )
    directions = _normalised(places, places)
    return responses, delays, sample_rate, directions, _normalised(unposed, directions)


def _source_vectors(sofa: Any) -> tuple[Real, Real]:
    """Vectors (measurements, 3) to the sources: in the head's frame, and in the file's.

    A file gives the sources and the listener in the room's frame, once or per measurement.
    """

    def read(name: str, default: Real, *, unit: bool, type_of: str = "") -> Real:
        values = np.atleast_2d(np.array(getattr(sofa, name, default)[:], float))
        kind = str(getattr(sofa, f"{type_of or name}_Type", "cartesian")).lower()
        # Writers leave the default ListenerUp in place when they make ListenerView spherical.
        if kind != "spherical" or (type_of and (values == default).all()):
            return values
        return unit_vectors(*np.radians(values[:, :2].T)) * (1 if unit else values[:, 2:])

    x, _, z = np.eye(3)
    origin = read("ListenerPosition", np.zeros(3), unit=False)
    unposed = read("SourcePosition", np.zeros(3), unit=True)
    rays = read("SourcePosition", np.zeros(3), unit=False) - origin if origin.any() else unposed
    front = _normalised(read("ListenerView", x, unit=True), x)
    up = read("ListenerUp", z, unit=True, type_of="ListenerView")
    left = _normalised(np.cross(up, front), _normalised(np.cross(z, front), np.zeros(3)))
    axes = front, left, np.cross(front, left)
    return np.stack([np.vecdot(rays, axis) for axis in axes], axis=-1), unposed


def _normalised(vectors: Real, fallback: Real) -> Real:
    """Scale (..., 3) to unit length, with `fallback` in place of any zero vector."""
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(norms > 1e-6, vectors / np.maximum(norms, 1e-6), fallback)


def _interaural_phases(responses: Real, delays_s: Real, sample_rate: float) -> Real:
    """(measurements,) radians, from responses (measurements, 2, taps) and their delays."""
    turns = -2j * np.pi * _UNWRAPPED_HZ
    values = responses @ np.exp(turns * np.arange(responses.shape[-1]) / sample_rate)
    values = values * np.exp(turns * delays_s)
    return np.angle(values[:, 0] * values[:, 1].conj())


def _misfit(lateral: Real, phases: Real) -> float:
    """The mean squared error of a straight line through `phases` over the sources' y."""
    design = np.column_stack([lateral, np.ones(len(lateral))])
    return float(np.mean((design @ np.linalg.lstsq(design, phases)[0] - phases) ** 2))


def _direct_sound(responses: Real, sample_rate: float) -> tuple[Real, float]:
    """The responses from just before the first onset, faded out, and their mean onset."""
    firsts = onsets(responses)
    start = max(int(np.percentile(firsts, 2)) - round(_BEFORE_ONSET_S * sample_rate), 0)
    length = round(_HEAD_S * sample_rate)
    fade = np.sin(np.pi / 2 * np.minimum(np.linspace(4, 0, length), 1)) ** 2
    kept = responses[..., start : start + length]
    return kept * fade[: kept.shape[-1]], float(firsts.mean() - start) / sample_rate
