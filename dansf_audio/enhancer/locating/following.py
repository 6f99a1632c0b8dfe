"""Keeping one of the located talkers, and following them."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from dansf_audio.enhancer.locating.array_model import find_array_model, wrapped
from dansf_audio.enhancer.locating.locator import Locator
from dansf_audio.enhancer.locating.tracking import Talker
from dansf_audio.enhancer.masks.interface import MaskFactory
from dansf_audio.enhancer.node.device import Device
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.targets import find_targets
from dansf_audio.errors import UserError

_LEAST_TURN_DEG = 4.0


class TalkerFollower:
    """Locates the talkers, and aims the nodes at the one that is kept.

    Like a user who gives a direction, it stands outside the network: it hears all of one array's
    microphones, and the nodes get nothing from it but that direction. The control thread calls
    `step`, and any thread may call `keep` and read `talkers`.
    """

    def __init__(self, plan: Plan, mask: MaskFactory | None) -> None:
        self._plan, self._mask = plan, mask or plan.settings.mask
        self._model = model = find_array_model(plan.layout)
        heard = [column for k in model.nodes for column in plan.layout.nodes[k]]
        self._rows = [heard.index(column) for column in model.columns]
        self._refusal = self._find_refusal()

    def reset(self) -> None:
        """Forget the talkers, and return the plan to its settings. New nodes have to follow."""
        self._locator = Locator(self._plan.framing.sample_rate, self._model, self._mask)
        self.talkers: tuple[Talker, ...] = ()
        self.kept: int | None = None
        self._aimed: Talker | None = None
        self._aim(self._plan, None)

    def keep(self, number: int | None) -> None:
        if number is not None and self._refusal:
            raise UserError(self._refusal)
        if number is not None and number not in (talker.number for talker in self.talkers):
            raise UserError(f"there is no talker {number!r}: give a number from talkers(), or None")
        self.kept = number

    def step(self, devices: Sequence[Device], clock: int) -> bool:
        """Take in the hop that ends at `clock`. True if the plan's targets have changed."""
        plan, hop = self._plan, self._plan.framing.hop
        own = [
            devices[k].audio.inputs.read(clock - hop, hop)[: len(plan.layout.nodes[k])]
            for k in self._model.nodes
        ]
        self._locator.tracker.kept = kept = self.kept
        for talkers in self._locator.process(np.concatenate(own)[self._rows].T):
            self.talkers = talkers
        wanted, aimed = next((t for t in self.talkers if t.number == kept), None), self._aimed
        if wanted and aimed and wanted.number == aimed.number:
            if abs(wrapped(wanted.azimuth_deg - aimed.azimuth_deg)) < _LEAST_TURN_DEG:
                return False
            same_talker = True
        elif wanted or aimed:
            same_talker = False
        else:
            return False
        self._aim(plan, wanted.azimuth_deg if wanted else None)
        for device in devices:
            device.retarget(same_talker=same_talker)
        self._aimed = wanted
        return True

    def _aim(self, plan: Plan, azimuth_deg: float | None) -> None:
        """Assign the talker in this direction, or with None the targets of the settings."""
        settings, selecting = plan.settings, None
        if azimuth_deg is not None:
            settings = settings.model_copy(update={"direction_deg": azimuth_deg})
            # Devices elsewhere in the room hear the talker from other directions, so they follow.
            selecting = self._model.nodes
        plan.retarget(find_targets(plan.layout, settings, plan.graph), selecting)

    def _find_refusal(self) -> str | None:
        """Why no talker can be kept, if that is so."""
        settings, trial = self._plan.settings, copy(self._plan)
        self._aim(trial, self._model.facing_deg or 0.0)
        reasons = {
            "each node keeps its nearest: choose another target": settings.has_turns,
            "the nodes have talkers of their own: leave those out": any(trial.layout.talkers or ()),
            "a null holds the direction fixed: leave it out": settings.null_deg is not None,
            "capped links cannot change their side data: leave out link_kbps": settings.link_kbps,
            "no node hears two microphones side by side: choose other nodes, or mode dansf": (
                not any(trial.assignments[0].selectors)
            ),
        }
        return next(
            (f"no talker can be chosen, as {why}" for why, so in reasons.items() if so), None
        )
