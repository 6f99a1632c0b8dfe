"""A node's control half: frames in, a finished set of filters out."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from dansf_audio.enhancer.audio_path import Filters, Route
from dansf_audio.enhancer.beamformer import Beamformer
from dansf_audio.enhancer.compressor import Compressor
from dansf_audio.enhancer.design import GainDesign, SpatialDesign
from dansf_audio.enhancer.framing import N_BANDS
from dansf_audio.enhancer.hermitian import inner
from dansf_audio.enhancer.history import History
from dansf_audio.enhancer.liveness import Liveness
from dansf_audio.enhancer.mask import Estimate, Observation
from dansf_audio.enhancer.plan import Plan

K = dict(share=1.0, gpow=1.0)
LEVELS = 255  # side data is one byte per band


class _Frame(NamedTuple):
    spectra: NDArray[np.complex64]
    observation: Observation
    usable: bool


class ControlPath:
    """For each hop: `observe`, run the mask, `judge`, exchange side data, then `adapt`."""

    def __init__(self, plan: Plan, index: int, presence_lag: int) -> None:
        self._plan, self._index, self._framing = plan, index, plan.framing
        self._rows = plan.rows(index)
        self._partner = plan.layout.partner(index) if plan.settings.mode != "local" else None
        framing, n_inputs = plan.framing, sum(map(len, self._rows.values()))
        hop_s = framing.hop / framing.sample_rate
        self._liveness = Liveness(n_inputs, len(self._rows[index]), hop_s)
        self._beamformer = Beamformer(n_inputs, framing, plan.settings)
        self._fusion = SpatialDesign(
            framing, plan.fusion_lookahead, np.arange(n_inputs), self._pass_through()
        )
        self._gain = GainDesign(framing, plan.gain_lookahead)
        self._floor = 10 ** (-plan.settings.max_attenuation_db / 20)
        self._noise_power = np.zeros(framing.n_bins, np.float32)
        self._frames: deque[_Frame] = deque(maxlen=plan.side_lag_hops + presence_lag + 1)
        self._verdicts: deque[NDArray[np.uint8]] = deque(maxlen=plan.side_lag_hops + 1)
        self._hops = 0
        self._compressors: dict[Route, Compressor] = {}
        self.strength = 1.0
        self.presence = self.reduction_db = 0.0
        unity = self._gain.taps(np.ones((2, N_BANDS), np.float32))
        self.filters = Filters({}, self._fusion.taps, unity, 0)
        self.rewire()

    def rewire(self) -> None:
        """Follow the plan's routes: after `Plan.reroute`, call this before the next block."""
        plan, index = self._plan, self._index
        widths: dict[Route, int] = {}
        for link, route in plan.routes.items():
            if link[0] == index:
                widths[route] = max(widths.get(route, 0), plan.widths[link])
        self._compressors = {
            route: self._compressors.get(route)
            or Compressor(plan, np.array([r for n in (index, *route) for r in self._rows[n]]), width)
            for route, width in widths.items()
        }
        for neighbour, rows in self._rows.items():
            if neighbour != index and (neighbour, index) not in plan.routes:
                self._beamformer.mixture.drop(rows)
                self._beamformer.noise.drop(rows)
        if self._beamformer.factor is not None:
            self._solve()
        self._publish(self.filters.gain)

    def observe(self, inputs: History, clock: int, *, intact: bool = True) -> Observation:
        """Analyse the frame that is complete at `clock`. It is learnt from only if `intact`."""
        framing, liveness = self._framing, self._liveness
        end = clock - self._plan.input_lag
        samples = inputs.read(end - framing.length, framing.length)
        spectra = rfft(samples * framing.window)
        if liveness.observe(spectra):
            self._beamformer.relearn()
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
        self._frames.append(_Frame(spectra, observation, intact and not liveness.silent))
        return observation

    def judge(self, estimate: Estimate, row: int) -> NDArray[np.uint8]:
        """The side data for the newest frame: presence for neighbours, then gain for a partner."""
        verdict = np.concatenate((estimate.presence[row], estimate.gain[row]))
        verdict = (verdict * LEVELS + 0.5).astype(np.uint8)
        self._verdicts.append((verdict, 0 if estimate.restore is None else estimate.restore[row]))
        return verdict

    def adapt(self, heard: Mapping[int, NDArray[np.uint8]], updating_node: int | None) -> None:
        """heard: other nodes' side data for the frame `side_lag_hops` ago, as far as it came."""
        own, restore = self._verdicts[0]
        self._hops += 1
        frame = self._frames[0]
        # Statistics need only half-overlapping frames.
        if frame.usable and self._hops % (2 if self._framing.low_delay else 1) == 0:
            total = own[:N_BANDS].astype(np.float32)
            for verdict in heard.values():
                total += K["share"] * verdict[:N_BANDS]
            total /= LEVELS * (1 + K["share"] * len(heard))
            self._beamformer.learn(frame.spectra, np.minimum(total @ self._framing.bands, 1))
        if updating_node is not None:
            self._solve()
            if updating_node == self._index:
                for compressor in self._compressors.values():
                    compressor.update(self._beamformer, self._liveness.live)
        gain = own[N_BANDS:].astype(np.float32)
        if self._partner in heard:
            gain = (gain + heard[self._partner][N_BANDS:]) / 2
        gain = np.maximum((gain / LEVELS) ** K["gpow"], self._floor)
        self._publish(self._gain.taps(np.stack([gain, gain * np.maximum(restore, np.float32(1e-3))])))

    def _solve(self) -> None:
        wanted = self._beamformer.solve(self._liveness.reference)
        self._fusion.follow(wanted[None], self._beamformer.metric())
        self._noise_power = self._beamformer.noise_power(self._fusion.weights[0])

    def _publish(self, gain) -> None:
        compressors = {route: each.taps for route, each in self._compressors.items()}
        self.filters = Filters(compressors, self._fusion.taps, gain, self._liveness.reference)

    def _pass_through(self) -> NDArray[np.complex64]:
        weights = np.zeros((1, len(self._liveness.live), self._framing.n_bins), np.complex64)
        weights[0, self._liveness.reference] = 1
        return weights
