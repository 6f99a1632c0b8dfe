"""All nodes of a network file on this machine, each in a process of its own."""

import subprocess
import sys
import time
from collections.abc import Mapping, Sequence

from dansf_audio.network.config import NetworkConfig

_POLL_S = 0.1
_STOP_S = 5.0
_REFUSED = 2  # the exit status for a user's mistake


def launch(network: NetworkConfig, arguments: Sequence[str]) -> dict[str, int]:
    """Start a process per node, wait for all to end, and return their exit statuses.

    A node that dies leaves the others running, but one that refuses to start stops them.
    """
    command = [sys.executable, "-m", "dansf_audio", "node", *arguments]
    processes: dict[str, subprocess.Popen[bytes]] = {}
    try:
        for name in network.layout.names:
            # In a group of its own, so that Ctrl-C reaches it once, through `_stop`.
            processes[name] = subprocess.Popen(
                [*command, f"--name={name}", "--", str(network.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                process_group=0,
            )
        while None in (statuses := [process.poll() for process in processes.values()]):
            if _REFUSED in statuses:
                break
            time.sleep(_POLL_S)
    finally:
        _stop(processes)
    return {name: process.returncode for name, process in processes.items()}


def _stop(processes: Mapping[str, "subprocess.Popen[bytes]"]) -> None:
    for process in processes.values():
        process.terminate()
    deadline = time.monotonic() + _STOP_S
    for process in processes.values():
        try:
            process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
