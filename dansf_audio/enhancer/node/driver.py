"""The driver of the control hops, for all nodes in one process or for one node alone."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from dansf_audio.enhancer.links.ear_reports import ReportRelay
from dansf_audio.enhancer.links.side_info import SideInfo
from dansf_audio.enhancer.masks import MASKS
from dansf_audio.enhancer.masks.interface import MaskFactory
from dansf_audio.enhancer.node.device import Device
from dansf_audio.enhancer.node.user_problems import UserProblems
from dansf_audio.enhancer.plan import Plan

Heard = Mapping[int, SideInfo]  # by sender
# From the side data of every output to what each hears, or to None while nothing can have come.
Exchange = Callable[[Sequence[SideInfo]], Sequence[Heard] | None]
# Gives each device's relay the ears' reports that it has been sent.
HearReports = Callable[[Sequence[ReportRelay]], None]


class HopDriver:
    """Makes the devices of some nodes, and runs their control halves with one mask for all.

    make_mask: replaces the mask that the settings name
    problems: replace the problem that the settings name
    outputs: those of the first device, then those of the next, and so on
    """

    def __init__(
        self,
        plan: Plan,
        nodes: Iterable[int],
        make_mask: MaskFactory | None = None,
        problems: UserProblems | None = None,
    ) -> None:
        nodes, self._n_outputs = list(nodes), len(plan.assignments)
        make_mask = make_mask or MASKS[plan.settings.mask]
        self._mask = make_mask(plan.framing, len(nodes) * self._n_outputs)
        self.devices = [Device(plan, node, self._mask.presence_lag, problems) for node in nodes]
        self.outputs = [output for device in self.devices for output in device.outputs]

    def step(
        self,
        clock: int,
        exchange: Exchange,
        updating_node: int | None,
        *,
        exchange_reports: HearReports | None = None,
        intact: bool = True,
    ) -> None:
        """One hop: analyse the frame that is complete at `clock`, run the mask, exchange, adapt.

        updating_node: whose turn it is, if a DANSF frame ends with this hop
        intact: False if the frame holds concealed samples, which nothing must learn from
        """
        seen = [each for device in self.devices for each in device.observe(clock, intact=intact)]
        estimate = self._mask.step(seen)
        heard = exchange([out.side_info(estimate, row) for row, out in enumerate(self.outputs)])
        if heard is None:
            return
        if exchange_reports:
            exchange_reports([device.wearer.relay for device in self.devices])
        for index, device in enumerate(self.devices):
            first = index * self._n_outputs
            device.adapt(heard[first : first + self._n_outputs], updating_node)
