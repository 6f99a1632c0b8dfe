"""A node's control half: frames in, a finished set of filters out."""

from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dansf_audio.dsp.fir_design import SpatialDesign, gain_design
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.dsp.hermitian import TINY, diagonal
from dansf_audio.enhancer.audio_path import AudioPath, Filters, Route
from dansf_audio.enhancer.broadcast import Mix, Mixer
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.liveness import Liveness
from dansf_audio.enhancer.masks.interface import Estimate, Observation
from dansf_audio.enhancer.output_gain import OutputGain
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.shared_estimates import SharedEstimates
from dansf_audio.enhancer.spatial.beamformer import Beamformer
from dansf_audio.enhancer.spatial.compressor import Compressor
from dansf_audio.enhancer.spatial.dereverberation import PredictionEstimator
from dansf_audio.enhancer.spatial.null import with_null
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics
from dansf_audio.enhancer.targets.cue import Detector, TalkerCue
from dansf_audio.enhancer.targets.direction import DirectionDetector, steering
from dansf_audio.enhancer.targets.nearest import NearnessDetector
from dansf_audio.enhancer.targets.selection import Nearest
from dansf_audio.enhancer.targets.turns import TurnDetector

_ALL_REVERBERATION_FROM = 0.1  # of the raw reference in the output


class _Frame(NamedTuple):
    spectra: NDArray[np.complex64]
    observation: Observation
    usable: bool


class ControlPath:
    """A hop is `observe`, the mask, `estimate_side_info`, the exchange, and then `adapt`."""

    def __init__(self, plan: Plan, index: int, presence_lag: int) -> None:
        self._plan, self._index, self._framing = plan, index, plan.framing
        self._rows, self._presence_lag = plan.rows(index), presence_lag
        framing, n_inputs = plan.framing, sum(map(len, self._rows.values()))
        hop_s = framing.hop / framing.sample_rate
        self._liveness = Liveness(n_inputs, len(self._rows[index]), hop_s)
        widths = [width for link, width in plan.widths.items() if link[0] == index]
        n_streams = plan.settings.streams if plan.broadcast else max(widths, default=1)
        adapts = plan.settings.mode == "dansf" and not isinstance(plan.targets[index], Nearest)
        self._beamformer = Beamformer(
            n_inputs, n_streams if adapts or plan.broadcast else 1, framing, plan.settings
        )
        self._fusion = SpatialDesign(
            framing,
            plan.fusion_lookahead,
            framing.length // 2,
            np.arange(n_inputs),
            self._pass_through(),
        )
        predictors, memory_s = plan.predictors(index), plan.settings.memory_s
        self._prediction = predictors and PredictionEstimator(
            framing, n_inputs, predictors, memory_s
        )
        self._past = np.zeros((0, 0, 0), np.complex64)  # the audio half's spectra
        self.estimates = SharedEstimates(plan, index)
        self.gain = OutputGain(plan, index)
        self._gain_design = gain_design(framing, plan.gain_lookahead)
        self.mixer = Mixer(plan, index) if plan.broadcast else None
        self._mix: Mix | None = self.mixer.turn(0, self._beamformer) if self.mixer else None
        self._noise_power = np.zeros(framing.n_bins, np.float32)
        self._frames: deque[_Frame] = deque(maxlen=plan.side_lag_hops + presence_lag + 1)
        self._hops = 0
        self._unrelated = set(self._rows) - {index}  # neighbours that share no sound with the node
        self._compressors: dict[Route, Compressor] = {}
        nearest = isinstance(plan.targets[index], Nearest)
        self.turn_detector = TurnDetector(index, framing) if nearest else None
        self._cue: TalkerCue | None = None
        self.rewire()

    @property
    def statistics(self) -> SpeechStatistics:
        return self._beamformer.statistics

    @property
    def newest(self) -> Observation:
        return self._frames[-1].observation

    @property
    def presence(self) -> float:
        """For display: the mean over the quarter of the bands that has most speech."""
        return float(np.sort(self.estimates.presence)[-N_BANDS // 4 :].mean())

    @property
    def reduction_db(self) -> float:
        """For display: by how much the present filters lower the noise, as far as is known."""
        before = diagonal(self.statistics.noise.matrix, self._liveness.reference)
        fused = np.minimum(self._noise_power, before)
        gains = (self.gain.bands @ self._framing.bands) ** 2
        after = gains[0] @ fused + gains[1] @ (before - fused)
        return float(10 * np.log10((before.sum() + TINY) / (after + TINY)))

    def rewire(self, unheard: Collection[int] = (), returned: Collection[int] = ()) -> None:
        """Follow the plan's routes: after `Plan.reroute`, call this before the next block.

        unheard: neighbours whose streams are silent from now on, though they have a route
        returned: those whose streams are back; they are used once the statistics know them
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
                self._liveness.live[rows] = False
                self._drop(rows)
            elif neighbour in returned:
                self._liveness.live[rows] = True
        if self._hops:
            self._solve()
        self.retarget()
        self._publish()

    def retarget(self, *, same_talker: bool = True) -> None:
        """Follow the plan's targets, after `Plan.retarget`.

        same_talker: False to forget what has been learnt of the talker so far
        """
        plan, index = self._plan, self._index
        self.estimates.retarget()
        if not same_talker:
            self._cue = None
            self.statistics.relearn()
        old, detector = self._cue.detector if self._cue else None, self._detector()
        if detector is not old:
            n_inputs = len(self._liveness.live)
            self._cue = TalkerCue(detector, n_inputs, self._framing) if detector else None
        if not isinstance(plan.targets[index], Nearest):
            # A direction can be told only from microphones as they are.
            located = any(each and index in each.senders for each in plan.arrival_delays)
            for compressor in self._compressors.values():
                compressor.fix(int(located))

    def observe(self, audio: AudioPath, clock: int, *, intact: bool = True) -> Observation:
        """Analyse the frame that is complete at `clock`. It is learnt from only if `intact`."""
        framing, liveness, beamformer = self._framing, self._liveness, self._beamformer
        end, reference, late = clock - self._plan.input_lag, liveness.reference, None
        spectra = framing.analyse(audio.early, end)
        if audio.predictor:
            self._past = audio.predictor.spectra
            late = framing.analyse(audio.inputs, end, reference)[0] - spectra[reference]
        if liveness.observe(spectra):
            dead = np.flatnonzero(~liveness.live)
            if beamformer.used[dead].any() or reference != liveness.reference:
                self._fusion.restart(self._pass_through())
            self._drop(dead)
        fused, outside, steadiness = beamformer.describe(spectra, self._fusion.weights)
        samples = audio.inputs.read(end - framing.length, framing.length)[liveness.reference]
        observation = Observation(
            *(self._index, end, samples.copy(), spectra[liveness.reference], late, fused),
            *(self._noise_power, outside, steadiness, beamformer.separable),
            self._cue.step(spectra, liveness.live) if self._cue and not liveness.silent else None,
        )
        self._frames.append(_Frame(spectra, observation, intact and not liveness.silent))
        return observation

    def estimate_side_info(self, estimate: Estimate, row: int) -> SideInfo:
        """The side data for the newest frame, from this node's row of the mask's estimate."""
        then = self._frames[-min(1 + self._presence_lag, len(self._frames))].observation
        return self.estimates.own(estimate, row, then.selection, self.newest.selection)

    def adapt(self, heard: Mapping[int, SideInfo], updating_node: int | None) -> None:
        """heard: other nodes' side data for the frame `side_lag_hops` ago, as far as it came."""
        self._hops += 1
        frame = self._frames[0]
        if self._unrelated and self.estimates.selects:
            heard = {peer: rows for peer, rows in heard.items() if peer not in self._unrelated}
        # Statistics need only half-overlapping frames.
        index, between = divmod(
            frame.observation.end + self._plan.input_lag, self._framing.length // 2
        )
        if frame.usable and not between and self.estimates.blend_presence(heard):
            self._learn(frame, index)
        if updating_node is not None and not self._liveness.silent:
            self._solve()
            if updating_node == self._index:
                for compressor in self._compressors.values():
                    compressor.update(self._beamformer)
        if updating_node is not None and self.mixer:
            self._mix = self.mixer.turn(updating_node, self._beamformer)
        self.gain.update(*self.estimates.blend_gain(heard), self.newest)
        self._publish()

    def _learn(self, frame: _Frame, index: int) -> None:
        presence = self.estimates.presence
        self.statistics.add(frame.spectra, presence)
        if self._prediction and (late := frame.observation.late) is not None:
            own = frame.spectra[: len(self._rows[self._index])]
            reference = frame.observation.reference, late
            self._prediction.add(self._past, index, own, reference, presence, self._beamformer.used)
        if self.turn_detector:
            self.turn_detector.add(frame.observation.end, frame.observation.reference, presence)
        if self.mixer:
            self.mixer.learn(frame.observation.end, presence)

    def _drop(self, rows: range | NDArray[np.intp]) -> None:
        """What is left of the statistics is exact, so there is nothing to learn anew."""
        self.statistics.drop(rows)
        if self._prediction:
            self._prediction.drop(rows)
        for frame in self._frames:
            frame.spectra[rows] = 0

    def _solve(self) -> None:
        beamformer, delays = self._beamformer, self._plan.arrival_delays[self._index]
        wanted = beamformer.solve(self._liveness.reference)
        used = beamformer.used.tolist()
        self._unrelated = {
            k for k, rows in self._rows.items() if not any(used[rows.start : rows.stop])
        }
        if delays and delays.null_s is not None and beamformer.used[delays.rows].sum() > 1:
            known = beamformer.used[delays.rows]
            unwanted = steering(delays.null_s[known], self._framing)
            wanted = with_null(wanted, beamformer, delays.rows[known], unwanted)
        self._fusion.follow(wanted, beamformer.statistics.total, beamformer.used)
        self._noise_power = beamformer.noise_power(self._fusion.weights)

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
            self._prediction.weights if self._prediction else None,
            min(gain.kept / _ALL_REVERBERATION_FROM, 1.0),
            mix,
        )

    def _detector(self) -> Detector | None:
        """What measures the evidence for the node's target: the present one, if it still can."""
        plan, index, old = self._plan, self._index, self._cue.detector if self._cue else None
        if isinstance(plan.targets[index], Nearest):
            rows = plan.reference_rows(index, [k for k in self._rows if (k, index) in plan.routes])
            if isinstance(old, NearnessDetector) and old.rows[1:].tolist() == rows:
                return old
            return NearnessDetector(np.array(rows), self._framing) if rows else None
        delays = plan.arrival_delays[index]
        if delays and isinstance(old, DirectionDetector):
            old.aim(delays)
            return old
        return DirectionDetector(delays, self._framing) if delays else None

    def _compressor(self, route: Route, width: int) -> Compressor:
        plan, index = self._plan, self._index
        rows = [row for node in (index, *route) for row in self._rows[node]]
        fixed = (
            [0, *plan.reference_rows(index, route)]
            if isinstance(plan.targets[index], Nearest)
            else []
        )
        anchors = [*map(rows.index, fixed), *(k for k, row in enumerate(rows) if row not in fixed)]
        return Compressor(
            self._framing,
            np.array(rows),
            np.array(anchors[:width]),
            lookahead=plan.compressor_lookahead,
            step=plan.compressor_step,
            n_fixed=len(fixed),
        )

    def _pass_through(self) -> NDArray[np.complex64]:
        weights = np.zeros((1, len(self._liveness.live), self._framing.n_bins), np.complex64)
        weights[0, self._liveness.reference] = 1
        return weights
