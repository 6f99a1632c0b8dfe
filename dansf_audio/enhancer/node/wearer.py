"""What a node knows of a wearer: from its own stages, and from the ears' reports."""

from collections import deque

import numpy as np

from dansf_audio.dsp.hermitian import Real
from dansf_audio.enhancer.fitting.compression import Fitting
from dansf_audio.enhancer.fitting.linking import EarLink, count_level_bytes
from dansf_audio.enhancer.links.ear_reports import NO_REPORT, ReportRelay
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.stages.interface import Frame

_FULL_SHARE = 255  # in a report
_REVERBERATION_S = 0.1  # the wearer's voice stays out of the statistics for this much longer


class WearerState:
    """A hop is `report`, the exchange of `relay`'s messages, and `update`.

    speaks: whether the frame that is learnt from next may hold the wearer's voice
    own_voice: the share of this ear's output that is to be the wearer's voice
    warning: (bands,) the same for a warning sound, or None
    link: to the other ear's fitting, if there is one that reports reach
    """

    def __init__(self, plan: Plan, node: int) -> None:
        routes, framing = plan.reports, plan.framing
        hop_s = framing.hop / framing.sample_rate
        self.relay, self._node = ReportRelay(routes, node), node
        self._n_voice_bytes, self._is_ear = routes.n_voice_bytes, node in routes.wearers
        self._sources = [k for k in routes.own_voice_sources.get(node, ()) if k != node]
        self._other_ear = next((k for k in plan.ears if k != node), node)
        self.link: EarLink | None = None
        if node in plan.ears and (n_links := routes.delays.get((self._other_ear, node))):
            # Within one process, a report is forwarded in the hop after it has come.
            age = n_links * plan.side_lag_hops + (0 if plan.link_delay else n_links - 1)
            self.link = EarLink(count_level_bytes(plan.side_format.coarse), age, hop_s)
        self._frames: deque[Frame] = deque(maxlen=plan.side_lag_hops + 1)
        # Where the gain may look ahead, it is ready before a voice or a warning starts.
        self._voices: deque[float] = deque(maxlen=framing.gain_lag + 1)
        self._warnings: deque[Real | None] = deque(maxlen=framing.gain_lag + 1)
        self._n_held, self._hold = 0, round(_REVERBERATION_S / hop_s)
        self.speaks, self.own_voice = False, 0.0
        self.warning: Real | None = None

    def report(self, frame: Frame, fitting: Fitting | None) -> None:
        """Take the newest frame, and make this node's report if it is an ear."""
        self._frames.append(frame)
        if self._is_ear or self.link:
            levels = NO_REPORT
            if self.link and fitting:
                levels = self.link.report(fitting.levels_db, frame.limiter_gain)
            voice = np.full(self._n_voice_bytes, round(_FULL_SHARE * frame.own_voice), np.uint8)
            self.relay.reports[self._node] = np.concatenate([voice, levels])

    def update(self) -> None:
        """Combine the reports that have come with the node's own frame of the same instant."""
        frame, reports = self._frames[0], self.relay.reports
        shares = [int(reports[k][0]) / _FULL_SHARE for k in self._sources if k in reports]
        if self._is_ear:
            shares.append(frame.own_voice)
            self._voices.append(sum(shares) / len(shares))
            self.own_voice = max(self._voices)
        self._n_held = self._hold if any(shares) else max(self._n_held - 1, 0)
        self.speaks = self._n_held > 0
        self._warnings.append(frame.warning)
        warnings = [each for each in self._warnings if each is not None]
        self.warning = np.maximum.reduce(warnings) if warnings else None
        if self.link:
            report = reports.get(self._other_ear)
            self.link.hear(None if report is None else report[self._n_voice_bytes :])
