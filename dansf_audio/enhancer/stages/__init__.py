"""The stages of a device. A new one is a file with a `Stage`, and a line in `STAGES`."""

from dansf_audio.enhancer.stages.dc_blocker import DcBlocker
from dansf_audio.enhancer.stages.dereverberation import Dereverberator
from dansf_audio.enhancer.stages.echo import EchoCanceller
from dansf_audio.enhancer.stages.feedback import FeedbackCanceller
from dansf_audio.enhancer.stages.frequency_shift import FrequencyShifter
from dansf_audio.enhancer.stages.interface import Stage
from dansf_audio.enhancer.stages.limiter import EarLimiter
from dansf_audio.enhancer.stages.own_voice import OwnVoiceDetector
from dansf_audio.enhancer.stages.stream_delay import StreamDelay
from dansf_audio.enhancer.stages.warning import WarningDetector

# In the order in which they act.
STAGES: list[type[Stage]] = [
    DcBlocker,
    EchoCanceller,
    FeedbackCanceller,
    StreamDelay,
    Dereverberator,
    OwnVoiceDetector,
    WarningDetector,
    FrequencyShifter,
    EarLimiter,
]
