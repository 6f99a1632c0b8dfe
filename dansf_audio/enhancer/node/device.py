"""One node: it holds its own microphones' signals and what it is sent, and nothing else."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from dansf_audio.enhancer.links.concealment import Concealer
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.masks.interface import Observation
from dansf_audio.enhancer.node.audio_path import AudioPath, Filters, Route
from dansf_audio.enhancer.node.liveness import Liveness, Outage
from dansf_audio.enhancer.node.output import Output
from dansf_audio.enhancer.node.user_problems import NodeMatrices, UserProblems
from dansf_audio.enhancer.node.wearer import WearerState
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.solvers.compiled import CompiledSolver
from dansf_audio.enhancer.solvers.general import GeneralSolver
from dansf_audio.enhancer.solvers.interface import Solver
from dansf_audio.enhancer.spatial.compressor import Compressor, combine_goals
from dansf_audio.enhancer.stages import STAGES
from dansf_audio.enhancer.stages.interface import Frame, Rows


class Device:
    """A node's inputs, stages and compressors, and its outputs.

    Its methods are the control half, which `HopDriver` calls. That reads the past of `audio`, the
    audio half, and hands it a finished set of `filters` after each hop.
    presence_lag: by how many hops the mask's presence is behind the newest frame
    problems: replace the problem that the settings name
    """

    def __init__(
        self, plan: Plan, node: int, presence_lag: int, problems: UserProblems | None = None
    ) -> None:
        self._plan, self._node, self._rows = plan, node, plan.rows(node)
        self._liveness = Liveness(plan.n_inputs(node), plan.layout.nodes[node], plan.framing)
        self._stages = [stage for kind in STAGES if (stage := kind.for_node(plan, node))]
        self._compressors: dict[Route, Compressor] = {}
        # The oldest frame is the one whose presence, the peers' included, is known next.
        self._frames: deque[Frame] = deque(maxlen=plan.side_lag_hops + presence_lag + 1)
        self._has_adapted = False
        self._concealer = None
        if plan.loses_messages:
            counts = len(self._rows[node]), plan.n_inputs(node)
            self._concealer = Concealer(plan.framing, *counts, plan.lag_per_link)
        self.wearer = WearerState(plan, node)
        self.matrices = NodeMatrices(plan, node, problems.matrices if problems else {})
        self.outputs = [
            Output(
                plan,
                node,
                index,
                solver=self._new_solver(problems),
                matrices=self.matrices,
                liveness=self._liveness,
                stages=self._stages,
                presence_lag=presence_lag,
            )
            for index in range(len(plan.assignments))
        ]
        self.rewire()
        self.audio = AudioPath(plan, node, self._stages, self.filters)
        for output, audio in zip(self.outputs, self.audio.outputs, strict=True):
            if output.mixer:
                output.mixer.received = audio.synthesis.received

    def rewire(self, unheard: Collection[int] = (), returned: Collection[int] = ()) -> None:
        """Follow the plan's routes: after `Plan.reroute`, call this before the next block.

        unheard: neighbours whose streams are silent from now on, though they have a route
        returned: those whose streams are back; they are used once the statistics know them
        """
        plan, node = self._plan, self._node
        widths: dict[Route, int] = {}
        for link, route in plan.routes.items():
            if link[0] == node:
                widths[route] = max(widths.get(route, 0), plan.widths[link])
        self._compressors = {
            route: self._compressors.get(route) or self._new_compressor(route, width)
            for route, width in widths.items()
        }
        for neighbour, rows in self._rows.items():
            routed = neighbour == node or (neighbour, node) in plan.routes
            if neighbour in unheard or not routed:
                self._liveness.set(rows, live=False)
                self._drop(rows)
            elif neighbour in returned:
                self._liveness.set(rows, live=True)
        if self._has_adapted:
            for output in self.outputs:
                output.solve()
        self.retarget()
        self._publish()

    def retarget(self, *, same_talker: bool = True) -> None:
        """Follow the plan's targets, after `Plan.retarget`.

        same_talker: False to forget what has been learnt of the talker so far
        """
        for output in self.outputs:
            output.retarget(same_talker=same_talker)
        is_needed = any(each.must_send_reference(self._node) for each in self._plan.assignments)
        is_needed |= self._node in self._plan.reports.wearers
        for compressor in self._compressors.values():
            compressor.fix(int(is_needed))

    def outages(self) -> list[Outage]:
        """When microphones have been left out for static or wind."""
        return self._liveness.outages()

    def observe(self, clock: int, *, intact: bool = True) -> list[Observation]:
        """Analyse the frame that is complete at `clock`, and describe it for each output's mask."""
        framing, liveness = self._plan.framing, self._liveness
        end, reference = clock - self._plan.input_lag, liveness.reference
        spectra = framing.analyse(self.audio.processed, end)
        frame = Frame(end, spectra, reference, intact, self.audio.inputs)
        for stage in self._stages:
            stage.observe(frame)
        if frame.shifted:
            self._drop(np.array(frame.shifted))
            for output in self.outputs:
                output.relearn()
        if liveness.observe(frame.spectra, end):
            dead = np.flatnonzero(~liveness.live)
            for output in self.outputs:
                if output.subspace.used[dead].any() or reference != liveness.reference:
                    output.pass_reference()
            self._drop(dead)
            if reference != liveness.reference and self._plan.needs.references:
                self._compressors.clear()  # so that the new reference is sent
                self.rewire()
        frame.reference, frame.usable = liveness.reference, intact and not liveness.silent
        self._frames.append(frame)
        self.wearer.report(frame, self.outputs[0].gain.fitting)
        samples = self.audio.inputs.read(end - framing.length, framing.length)[frame.reference]
        return [output.observe(frame, samples.copy()) for output in self.outputs]

    def adapt(self, heard: Sequence[Mapping[int, SideInfo]], updating_node: int | None) -> None:
        """Learn from the oldest frame, solve if a DANSF frame ends here, and publish the filters.

        heard: for each output, its peers' side data for the frame `side_lag_hops` ago, by sender
        """
        self._has_adapted = True
        frame = self._frames[0]
        for output, side_infos in zip(self.outputs, heard, strict=True):
            output.hear(side_infos)
        self.wearer.update()
        # Statistics need only half-overlapping frames.
        is_due = (frame.end + self._plan.input_lag) % (self._plan.framing.length // 2) == 0
        if frame.usable and is_due and not self.wearer.speaks:
            self._learn(frame)
        if updating_node is not None:
            self._update(updating_node)
        for output in self.outputs:
            output.update_gain(self.wearer)
        self._publish()

    def _learn(self, frame: Frame) -> None:
        learnt = [output for output in self.outputs if output.learn(frame)]
        if not learnt:
            return
        presence, used = learnt[0].estimates.presence, learnt[0].subspace.used
        for output in learnt[1:]:
            presence = np.minimum(presence + output.estimates.presence, 1)
            used = used | output.subspace.used
        for stage in self._stages:
            stage.adapt(frame, presence, used)

    def _update(self, updating_node: int) -> None:
        if not self._liveness.silent:
            for output in self.outputs:
                output.solve()
            if self._concealer:
                self._concealer.update(self.outputs[0].statistics.total())
            if updating_node == self._node and self._compressors:
                goal = combine_goals([output.compressor_goal() for output in self.outputs])
                for compressor in self._compressors.values():
                    compressor.update(goal)
        for output in self.outputs:
            output.take_turn(updating_node)

    def _drop(self, rows: Rows) -> None:
        """What is left of the statistics is exact, so there is nothing to learn anew."""
        for output in self.outputs:
            output.statistics.drop(rows)
        for stage in self._stages:
            stage.drop(rows)
        for frame in self._frames:
            frame.spectra[rows] = 0

    def _publish(self) -> None:
        self.filters = Filters(
            stages=[stage.coefficients for stage in self._stages],
            concealment=self._concealer.taps if self._concealer else None,
            compressors={
                route: self._liveness.without_failing(each.taps)
                for route, each in self._compressors.items()
            },
            reference=self._liveness.reference,
            outputs=[output.filters() for output in self.outputs],
        )

    def _new_solver(self, problems: UserProblems | None) -> Solver:
        plan, node = self._plan, self._node
        if problems is None:
            return CompiledSolver(plan.settings, plan.framing)
        matrices = self.matrices.by_name(self.matrices.rows)
        return GeneralSolver(problems.problems[node], node, plan.n_inputs(node), matrices)

    def _new_compressor(self, route: Route, width: int) -> Compressor:
        plan, node = self._plan, self._node
        rows = [row for source in (node, *route) for row in self._rows[source]]
        references = [self._liveness.reference, *plan.reference_rows(node, route)]
        fixed = references if plan.needs.references else []
        free = [row for row in rows if row not in fixed]
        return Compressor(
            plan.framing,
            np.array(rows),
            np.array([rows.index(row) for row in (fixed + free)[:width]]),
            lookahead=plan.compressor_lookahead,
            step=plan.compressor_step,
            n_fixed=len(fixed),
        )
