"""From a source's dry sound to every microphone. Signals are (channels, samples) here."""

from functools import cached_property

import numpy as np
from scipy.signal import oaconvolve

from dansf_audio.errors import UserError
from dansf_audio.simulation.diffuse import DiffuseField
from dansf_audio.simulation.geometry import Geometry, PlacedArray, PlacedSource
from dansf_audio.simulation.measured import early_taps
from dansf_audio.simulation.motion import REFLECTION_STEP_S, Trajectory, render_moving
from dansf_audio.simulation.own_voice import MOUTH_M, mouth_of, near_field_response
from dansf_audio.simulation.responses import LEAD_S, PULSE_S, early_part, high_pass, static_response
from dansf_audio.simulation.shoebox import Real, Shoebox

MAX_TRACED = 5e9  # samples of traced arrivals, over all channels, sources and their poses


class Propagation:
    """Carries sound through one room, by measured responses or by traced ones."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._rate = geometry, geometry.room.sample_rate
        self._receivers = [array.receiver for array in geometry.arrays]

    @property
    def ringing_s(self) -> float:
        """The length of the longest response."""
        box, sources = self._geometry.box, self._geometry.all_sources
        taps = [each.response.shape[1] for each in sources if each.response is not None]
        return max(max(taps, default=0) / self._rate, float(box.rt60_s.max()) if box else 0)

    def check_work(self, seconds: float) -> None:
        """Refuse a room that would take too long to trace."""
        box, sources = self._geometry.box, self._geometry.all_sources
        if box is None:
            return
        paths = [each.path for each in sources if each.path and each.response is None]
        poses = sum(seconds / REFLECTION_STEP_S if self._moves(path) else 1 for path in paths)
        traced = len(self._geometry.microphones) * self._rate * PULSE_S * box.n_images * poses
        if traced > MAX_TRACED:
            raise UserError(
                f"tracing to order {box.order} is {traced / MAX_TRACED:.1f} times the limit of "
                "work: lower reflection_order, or use fewer microphones or moving sources"
            )

    def spread(self, dry: Real) -> Real:
        """Uncorrelated signals (microphones, samples) as a diffuse field."""
        return self._field.spread(high_pass(dry, self._rate))

    def carry(
        self,
        dry: Real,
        source: PlacedSource,
        rng: np.random.Generator,
        *,
        lead_in_s: float = 0.0,
        early: bool = False,
    ) -> Real:
        """One source at all microphones. `dry` (samples,) starts `lead_in_s` before the paths.

        early: use only the early part of each response
        """
        dry, box, path = high_pass(dry, self._rate), self._geometry.box, source.path
        if (measured := source.response) is not None:
            return _convolve(dry, early_taps(measured, self._rate) if early else measured)
        assert box is not None and path is not None
        moving = self._moving(box, dry, path, lead_in_s, rng, early) if self._moves(path) else None
        if moving is not None and source.wearer is None:
            return moving
        responses = static_response(box, path.values[0], self._receivers, self._field, rng)
        if early:
            responses = early_part(responses, path.values[0], self._field.microphones, self._rate)
        if source.wearer is None:
            return _convolve(dry, responses)
        own = np.array([owner is source.wearer for owner in self._geometry.owners])
        heard = _convolve(dry, responses) if moving is None else moving
        heard[own] = _convolve(dry, self._with_near_field(box, source.wearer, responses[own]))
        return heard

    @cached_property
    def _field(self) -> DiffuseField:
        return DiffuseField(self._receivers, self._rate)

    def _with_near_field(self, box: Shoebox, wearer: PlacedArray, responses: Real) -> Real:
        """The wearer's own responses, with the near field in place of a plane direct wave."""
        head, no_walls = wearer.receiver, Shoebox(box.size, None, 0)
        plane = static_response(
            no_walls, mouth_of(head), [head], self._field, np.random.default_rng(0)
        )
        near = near_field_response(head.model.positions, MOUTH_M, self._rate)
        responses[:, : plane.shape[1]] -= plane
        responses[:, : near.shape[1]] += near
        return responses

    def _moving(
        self,
        box: Shoebox,
        dry: Real,
        path: Trajectory,
        lead_in_s: float,
        rng: np.random.Generator,
        early: bool,
    ) -> Real:
        rate, tail = self._rate, None
        if box.absorption is not None:
            tail = self._field.tail(box, path.values[0], round(LEAD_S * rate), rng)
        rows, end = [], 0
        for array in self._geometry.arrays:
            receiver = array.receiver
            own = slice(end, end := end + len(receiver.microphones))
            source, facing = (
                Trajectory(t.times + lead_in_s, t.values) for t in (path, array.facing)
            )
            cut = tail[own] if early and tail is not None else None
            rows.append(
                render_moving(box, dry, source, receiver, facing, rate, early=early, tail=cut)
            )
        heard = np.concatenate(rows)
        return heard if early or tail is None else heard + _convolve(dry, tail)

    def _moves(self, path: Trajectory) -> bool:
        return path.moves or any(array.facing.moves for array in self._geometry.arrays)


def _convolve(dry: Real, responses: Real) -> Real:
    return oaconvolve(dry[None], responses, axes=-1)[:, : len(dry)]
