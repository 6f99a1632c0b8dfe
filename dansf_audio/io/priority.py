"""Real-time scheduling for a thread, where the system allows it: on Linux, with `rtprio`.

PortAudio arranges it for the audio thread on JACK, macOS and Windows, but not on ALSA.
"""

import os
import sys
from contextlib import suppress

AUDIO, CONTROL, ORDINARY = 5, 1, 0  # all below a sound server's


def set_thread_priority(priority: int) -> None:
    """Of the calling thread. One that a sound server has already put higher stays there."""
    if sys.platform == "linux":
        with suppress(OSError):
            if os.sched_getparam(0).sched_priority <= AUDIO:
                policy = os.SCHED_FIFO if priority else os.SCHED_OTHER
                os.sched_setscheduler(0, policy, os.sched_param(priority))
