"""A node's control half: frames in, a finished set of filters out."""

from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from dansf_audio.dsp.fir_design import GainDesign, SpatialDesign
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.dsp.hermitian import TINY, inner
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.audio_path import Filters, Route
from dansf_audio.enhancer.broadcast import Mix, Mixer
from dansf_audio.enhancer.links.side_info import SideInfo, blend_presence, encode, spread
from dansf_audio.enhancer.liveness import Liveness
from dansf_audio.enhancer.masks.interface import Estimate, Observation
from dansf_audio.enhancer.output_gain import OutputGain
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.spatial.beamformer import Beamformer
from dansf_audio.enhancer.spatial.compressor import Compressor
from dansf_audio.enhancer.spatial.null import with_null
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics
from dansf_audio.enhancer.targets.direction import (
    DirectionCue,
    steering,
    wanted_gains,
    wanted_presence,
)
from dansf_audio.enhancer.targets.selection import find_presence_sources


class _Frame(NamedTuple):
    spectra: NDArray[np.complex64]
    observation: Observation
    usable: bool
    odds: NDArray[np.float32] | None  # that a band is the wanted talker's


class ControlPath:
    """A hop is `observe`, the mask, `estimate_side_info`, the exchange, and then `adapt`."""

    def __init__(self, plan: Plan, index: int, presence_lag: int) -> None:
        self._plan, self._index, self._framing = plan, index, plan.framing
        self._rows, self._delays = plan.rows(index), plan.arrival_delays[index]
        self._presence_sources, self._partner = (
            find_presence_sources(plan.graph, plan.targets, plan.arrival_delays, index),
            plan.layout.partner(index),
        )
        self._presence_lag = presence_lag
        framing, n_inputs = plan.framing, sum(map(len, self._rows.values()))
        hop_s = framing.hop / framing.sample_rate
        self._liveness = Liveness(n_inputs, len(self._rows[index]), hop_s)
        self._cue = self._delays and DirectionCue(self._delays, n_inputs, framing)
        self._beamformer = Beamformer(n_inputs, framing, plan.settings)
        self._fusion = SpatialDesign(
            framing,
            plan.fusion_lookahead,
            framing.length // 2,
            np.arange(n_inputs),
            self._pass_through(),
        )
        self.gain = OutputGain(plan, index)
        self._gain_design = GainDesign(framing, plan.gain_lookahead)
        self.mixer = Mixer(plan, index) if plan.broadcast else None
        self._mix: Mix | None = None
        if self.mixer:
            self._mix = self.mixer.turn(0, self._beamformer, self._liveness.live)
        self._noise_power = np.zeros(framing.n_bins, np.float32)
        self._presence = np.zeros(N_BANDS, np.float32)
        self._frames: deque[_Frame] = deque(maxlen=plan.side_lag_hops + presence_lag + 1)
        self._side_infos: deque[tuple[SideInfo, NDArray[np.float32] | None]]
        self._side_infos = deque(maxlen=plan.side_lag_hops + 1)
        self._hops = 0
        self._compressors: dict[Route, Compressor] = {}
        self.rewire()

    @property
    def statistics(self) -> SpeechStatistics:
        return self._beamformer.statistics

    @property
    def presence(self) -> float:
        """For display: the mean over the quarter of the bands that has most speech."""
        return float(np.sort(self._presence)[-N_BANDS // 4 :].mean())

    @property
    def reduction_db(self) -> float:
        """For display: by how much the present filters lower the noise, as far as is known."""
        row = self._liveness.reference
        before = self.statistics.noise.matrix[row, row].real
        fused = np.minimum(self._noise_power, before)
        gains = (self.gain.bands @ self._framing.bands) ** 2
        after = gains[0] @ fused + gains[1] @ (before - fused)
        return float(10 * np.log10((before.sum() + TINY) / (after + TINY)))

    def rewire(self, unheard: Collection[int] = (), returned: Collection[int] = ()) -> None:
        """Follow the plan's routes: after `Plan.reroute`, call this before the next block.

        unheard: neighbours whose streams are silent from now on, though they have a route
        returned: those whose streams are back; the filters stay as they are until the next update
        """
        plan, index = self._plan, self._index
        widths: dict[Route, int] = {}
        for link, route in plan.routes.items():
            if link[0] == index:
                widths[route] = max(widths.get(route, 0), plan.widths[link])
        self._compressors = {
            route: self._compressors.get(route) or self._compressor(route, width)
            for route, width in widths.items()
        }
        for neighbour, rows in self._rows.items():
            routed = neighbour == index or (neighbour, index) in plan.routes
            if neighbour in unheard or not routed:
                # What is left of the statistics is exact, so there is nothing to learn anew.
                self.statistics.drop(rows)
                self._liveness.live[rows] = False
                for frame in self._frames:
                    frame.spectra[rows] = 0
        if self._beamformer.factor is not None:
            self._solve()
        for neighbour in returned:
            # Nothing has bound the weights of silent inputs, nor their part of the noise factor.
            weights = self._fusion.weights.copy()
            weights[:, self._rows[neighbour]] = 0
            self._fusion.restart(weights)
            self._beamformer.factor = None
            self._liveness.live[self._rows[neighbour]] = True
            self.statistics.relearn()
            for age, frame in enumerate(list(self._frames)):
                self._frames[age] = frame._replace(usable=False)
        self._publish()

    def observe(self, inputs: History, clock: int, *, intact: bool = True) -> Observation:
        """Analyse the frame that is complete at `clock`. It is learnt from only if `intact`."""
        framing, liveness = self._framing, self._liveness
        end = clock - self._plan.input_lag
        samples = inputs.read(end - framing.length, framing.length)
        spectra = rfft(samples * framing.window)
        died, returned = liveness.observe(spectra)
        if died:
            self.statistics.drop(np.flatnonzero(~liveness.live))
        if returned:
            self.statistics.relearn()
        if died or returned:
            self._fusion.restart(self._pass_through())
        observation = Observation(
            self._index,
            end,
            samples[liveness.reference].copy(),
            spectra[liveness.reference],
            inner(self._fusion.weights[0], spectra),
            self._noise_power,
            self._beamformer.outside(spectra),
        )
        # With the other ear gone, no direction can be told.
        odds = None
        if (
            self._cue
            and self._delays
            and not liveness.silent
            and liveness.live[self._delays.rows].sum() > 1
        ):
            odds = self._cue.step(spectra, int(liveness.live.sum()))
        self._frames.append(_Frame(spectra, observation, intact and not liveness.silent, odds))
        return observation

    def estimate_side_info(self, estimate: Estimate, row: int) -> SideInfo:
        """The side data for the newest frame."""
        presence, gain = estimate.presence[row], estimate.gain[row]
        restore = None if estimate.restore is None else estimate.restore[row]
        if self._index not in self._presence_sources:  # it cannot tell the talkers apart by itself
            presence, restore = self._presence, None
        if (odds := self._frames[-min(1 + self._presence_lag, len(self._frames))].odds) is not None:
            presence = wanted_presence(presence, odds)
        if (odds := self._frames[-1].odds) is not None:
            gain, restore = wanted_gains(gain, restore, odds)
        side_info = encode(presence, gain)
        self._side_infos.append((side_info, restore))
        return side_info

    def adapt(self, heard: Mapping[int, SideInfo], updating_node: int | None) -> None:
        """heard: other nodes' side data for the frame `side_lag_hops` ago, as far as it came."""
        own, restore = self._side_infos[0]
        self._hops += 1
        # Statistics need only half-overlapping frames.
        if self._frames[0].usable and not (self._framing.low_delay and self._hops % 2):
            self._learn(self._frames[0], {self._index: own, **heard})
        if updating_node is not None and not self._liveness.silent:
            self._solve()
            if updating_node == self._index:
                for compressor in self._compressors.values():
                    compressor.update(self._beamformer, self._liveness.live)
        if updating_node is not None and self.mixer:
            self._mix = self.mixer.turn(updating_node, self._beamformer, self._liveness.live)
        partner = own if self._partner is None else heard.get(self._partner, own)
        self.gain.update(own, partner, restore, self._frames[-1].observation)
        self._publish()

    def _learn(self, frame: _Frame, side_infos: Mapping[int, SideInfo]) -> None:
        used = [
            side_info for node, side_info in side_infos.items() if node in self._presence_sources
        ]
        if not used:
            return
        for count, side_info in enumerate(used, 1):
            blend_presence(self._presence, side_info, count)
        presence = spread(self._presence, self._framing.places)
        self.statistics.add(frame.spectra, presence)
        if self.mixer:
            self.mixer.learn(frame.observation.end, presence)

    def _solve(self) -> None:
        beamformer, delays = self._beamformer, self._delays
        wanted = beamformer.solve(self._liveness.reference)
        if delays and delays.null_s is not None:
            live = self._liveness.live[delays.rows]
            unwanted = steering(delays.null_s[live], self._framing)
            wanted = with_null(wanted, beamformer, delays.rows[live], unwanted)
        self._fusion.follow(wanted[None], beamformer.statistics.total)
        self._noise_power = beamformer.noise_power(self._fusion.weights[0])

    def _publish(self) -> None:
        gain, mix = self.gain, self._mix
        if mix:
            shape = 1 if gain.shape is None else gain.shape
            mix = mix._replace(gains=gain.bands @ self._framing.bands * shape)
        self.filters = Filters(
            {route: compressor.taps for route, compressor in self._compressors.items()},
            self._fusion.taps,
            self._gain_design.taps(gain.bands, gain.shape),
            self._liveness.reference,
            mix,
        )

    def _compressor(self, route: Route, width: int) -> Compressor:
        rows = np.array([row for node in (self._index, *route) for row in self._rows[node]])
        pinned = any(
            delays and self._index in delays.senders for delays in self._plan.arrival_delays
        )
        return Compressor(
            self._framing,
            rows,
            width,
            lookahead=self._plan.compressor_lookahead,
            step=self._plan.compressor_step,
            pinned=pinned,
        )

    def _pass_through(self) -> NDArray[np.complex64]:
        weights = np.zeros((1, len(self._liveness.live), self._framing.n_bins), np.complex64)
        weights[0, self._liveness.reference] = 1
        return weights
