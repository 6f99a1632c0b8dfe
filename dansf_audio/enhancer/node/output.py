"""The control half of one output: its target, statistics, solver and gain."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from dansf_audio.dsp.fir_design import SpatialDesign, gain_design
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.dsp.hermitian import TINY, Complex, Real, diagonal
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.masks.interface import Estimate, Observation
from dansf_audio.enhancer.node.audio_path import OutputFilters
from dansf_audio.enhancer.node.broadcast import BroadcastMixer, Mix
from dansf_audio.enhancer.node.liveness import Liveness
from dansf_audio.enhancer.node.output_gain import OutputGain
from dansf_audio.enhancer.node.shared_estimates import SharedEstimates
from dansf_audio.enhancer.node.user_problems import NodeMatrices
from dansf_audio.enhancer.node.wearer import WearerState
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.solvers.interface import Solver
from dansf_audio.enhancer.solvers.null import NullSolver
from dansf_audio.enhancer.spatial.compressor import CompressorGoal
from dansf_audio.enhancer.spatial.statistics import SpeechStatistics
from dansf_audio.enhancer.spatial.subspace import SpeechSubspace
from dansf_audio.enhancer.stages.interface import Frame, Stage
from dansf_audio.enhancer.targets.cue import TalkerCue
from dansf_audio.enhancer.targets.turns import Turn, TurnDetector


class Output:
    """A hop is `observe`, the mask, `side_info`, the exchange, `hear`, and then the updates.

    index: the output's place among those of its device
    matrices, liveness, stages: the device's
    """

    def __init__(
        self,
        plan: Plan,
        node: int,
        index: int,
        *,
        solver: Solver,
        matrices: NodeMatrices,
        liveness: Liveness,
        stages: Sequence[Stage],
        presence_lag: int,
    ) -> None:
        self._plan, self._node, self._index = plan, node, index
        self._liveness, self._stages, self._rows = liveness, stages, plan.rows(node)
        framing, assignment, n_inputs = plan.framing, plan.assignments[index], plan.n_inputs(node)
        self._solver = solver
        if (selector := assignment.selectors[node]) and selector.null:
            self._solver = NullSolver(self._solver, selector.null, framing)
        self.statistics = SpeechStatistics(n_inputs, framing, plan.settings.memory_s)
        n_components = max(self._solver.rank, _count_adapted_streams(plan, node))
        self.subspace = SpeechSubspace(self.statistics, min(n_components, n_inputs))
        self._span = self.subspace.vectors
        self._spatial = SpatialDesign(
            framing,
            plan.spatial_lookahead,
            framing.length // 2,
            np.arange(n_inputs),
            self._reference_filter(),
        )
        self._noise_power = np.zeros(framing.n_bins, np.float32)
        self.estimates = SharedEstimates(plan, node, index)
        # Not a method, which would form a cycle and keep a finished output in memory.
        self._reference_noise = partial(_reference_noise, self.statistics, liveness)
        self.gain = OutputGain(plan, node, self._reference_noise)
        self._gain_design = gain_design(framing, plan.gain_lookahead)
        self.mixer = (
            BroadcastMixer(plan, node, solver.problem, matrices) if plan.broadcast else None
        )
        self._mix: Mix | None = None
        self.take_turn(0)
        self._cue: TalkerCue | None = None
        target = assignment.targets[node]
        share = target.speaking_share
        self._turns = TurnDetector(node, framing, share) if target.has_turns else None
        self._observed: deque[tuple[Frame, Observation]] = deque(maxlen=presence_lag + 1)
        self._unrelated = set(self._rows) - {node}  # neighbours that share no sound with the node
        self._heard: Mapping[int, SideInfo] = {}

    @property
    def presence(self) -> float:
        """For display: the mean over the quarter of the bands that has most speech."""
        return float(np.sort(self.estimates.presence)[-N_BANDS // 4 :].mean())

    @property
    def reduction_db(self) -> float:
        """For display: by how much the present filters lower the noise, as far as is known."""
        before = self._reference_noise()
        fused = np.minimum(self._noise_power, before)
        gains = (self.gain.bands @ self._plan.framing.bands) ** 2
        after = gains[0] @ fused + gains[1] @ (before - fused)
        return float(10 * np.log10((before.sum() + TINY) / (after + TINY)))

    def turns(self) -> list[Turn]:
        """When the output's talker has spoken. Empty unless its target has turns."""
        return self._turns.turns() if self._turns else []

    def retarget(self, *, same_talker: bool) -> None:
        """Follow the plan's targets and routes."""
        self.estimates.retarget()
        if not same_talker:
            self._cue = None
            self.statistics.relearn()
        framing, previous = self._plan.framing, self._cue.detector if self._cue else None
        selector = self._plan.assignments[self._index].selectors[self._node]
        detector = selector.detector(framing, previous) if selector else None
        if detector is not previous:
            n_inputs = len(self._liveness.live)
            self._cue = TalkerCue(detector, n_inputs, framing) if detector else None

    def relearn(self) -> None:
        """Let new frames soon outweigh the old ones, because some inputs have shifted in time."""
        self.pass_reference()
        if self._cue:
            self._cue.relearn()

    def pass_reference(self) -> None:
        """Until the next solve, pass the reference microphone as it is."""
        self._spatial.restart(self._reference_filter())

    def observe(self, frame: Frame, samples: Real) -> Observation:
        """Describe the newest frame for the mask. samples: the reference microphone in it"""
        subspace, selection = self.subspace, None
        fused, null_space_power, steadiness = subspace.describe(
            frame.spectra, self._spatial.weights
        )
        if self._cue and not self._liveness.silent:
            selection = self._cue.step(
                frame.spectra, self._liveness.live, learns=not frame.own_voice
            )
        seen = Observation(
            node=self._node,
            end=frame.end,
            samples=samples,
            reference=frame.spectra[frame.reference],
            late=frame.late,
            fused=fused,
            noise_power=self._noise_power,
            null_space_power=null_space_power,
            steadiness=steadiness,
            null_space_share=subspace.null_space_share,
            selection=selection,
            spectra=frame.spectra,
        )
        self._observed.append((frame, seen))
        return seen

    def side_info(self, estimate: Estimate, row: int) -> SideInfo:
        """The side data for the newest frame, from this output's row of the mask's estimate."""
        (_, oldest), (frame, newest) = self._observed[0], self._observed[-1]
        own = self.estimates.select(estimate, row, oldest.selection, newest.selection)
        for stage in self._stages:
            own = stage.revise(frame, newest, own)
        return self.estimates.encode(own)

    def hear(self, heard: Mapping[int, SideInfo]) -> None:
        """Take the peers' side data for this hop's `learn` and `update_gain`."""
        if self._unrelated and self.estimates.selects:
            heard = {peer: rows for peer, rows in heard.items() if peer not in self._unrelated}
        self._heard = heard

    def learn(self, frame: Frame) -> bool:
        """Add a frame to the statistics. False if no presence is known for it."""
        if not self.estimates.blend_presence(self._heard):
            return False
        presence = self.estimates.presence
        self.statistics.add(frame.spectra, presence)
        if self._turns:
            self._turns.add(frame.end, frame.spectra[frame.reference], presence)
        if self.mixer:
            self.mixer.learn(frame.end, presence)
        return True

    def solve(self) -> None:
        """Bring the spatial filter up to date with the statistics."""
        subspace, reference = self.subspace, self._liveness.reference
        subspace.update(reference)
        weights, self._span = self._solver.solve(subspace, reference)
        used = subspace.used.tolist()
        self._unrelated = {
            source for source, rows in self._rows.items() if not any(used[rows.start : rows.stop])
        }
        self._spatial.follow(weights, self.statistics.total, subspace.used)
        self._noise_power = self.statistics.noise_power(self._spatial.weights)

    def compressor_goal(self) -> CompressorGoal:
        """What this output asks of the compressors, after `solve`."""
        return CompressorGoal(
            span=self._span,
            mixture=self.statistics.mixture.matrix,
            total=self.statistics.total,
            confidence=self.statistics.confidence(),
            used=self.subspace.used,
        )

    def take_turn(self, updating_node: int) -> None:
        """If outputs are broadcast, prepare to make this one from that node's signals."""
        if self.mixer:
            self._mix = self.mixer.turn(updating_node, self.compressor_goal())

    def update_gain(self, wearer: WearerState) -> None:
        self.gain.update(*self.estimates.blend_gain(self._heard), self._observed[-1][1], wearer)

    def filters(self) -> OutputFilters:
        """The present coefficients, for the audio half."""
        gain, mix = self.gain, self._mix
        if mix:
            shape = 1 if gain.shape is None else gain.shape
            mix = mix._replace(gains=gain.bands @ self._plan.framing.bands * shape)
        return OutputFilters(
            spatial=self._spatial.taps,
            gain=self._gain_design.taps(gain.bands, gain.shape),
            kept_reverberation=gain.kept_reverberation,
            mix=mix,
        )

    def _reference_filter(self) -> Complex:
        weights = np.zeros((1, len(self._liveness.live), self._plan.framing.n_bins), np.complex64)
        weights[0, self._liveness.reference] = 1
        return weights


def _reference_noise(statistics: SpeechStatistics, liveness: Liveness) -> Real:
    return diagonal(statistics.noise.matrix, liveness.reference)


def _count_adapted_streams(plan: Plan, node: int) -> int:
    """The most streams of one of the node's messages that follow the solution."""
    if plan.broadcast:
        return plan.settings.streams
    if plan.settings.mode != "dansf" or plan.needs.references:
        return 1
    return max((width for link, width in plan.widths.items() if link[0] == node), default=1)
