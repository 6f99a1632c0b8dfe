"""The parts of the feedback canceller. docs/live.md describes the method.

They work in blocks of half an analysis frame, about 16 ms at every rate. The feedback path is cut
into partitions of one block, and arrays have the axes (partitions, playback, microphones, bins).
"""

SHIFT_HZ = 5.0  # by which the output is shifted up
N_PARTITIONS = 30  # 480 ms: a device's round trip of up to 200 ms, and a room's response after it
