"""All nodes of a network file on this machine, each in a process of its own."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from dansf_audio.network.config import NetworkConfig

_POLL_S = 0.1
_STOP_S = 5.0
_REFUSED = 2  # the exit status for a user's mistake


def launch(network: NetworkConfig, arguments: Sequence[str]) -> dict[str, int]:
    """Start a process per node, wait for all to end, and return their exit statuses.

    A node that dies leaves the others running, but one that refuses to start stops them.
    """
    # The nodes import from where this process does. Without -P, the current folder would be first.
    command = [sys.executable, "-P", "-m", "dansf_audio", "node", *arguments]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    group: dict[str, Any]
    # Each has a process group of its own, so that Ctrl-C reaches it once, through `_stop`.
    if sys.platform == "win32":  # where `terminate` would kill a node before it saves its report
        group = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        stop_signal = signal.CTRL_BREAK_EVENT
    else:
        group = {"process_group": 0}
        stop_signal = signal.SIGTERM
    processes: dict[str, subprocess.Popen[bytes]] = {}
    try:
        for name in network.layout.names:
            processes[name] = subprocess.Popen(
                [*command, f"--name={name}", "--", str(network.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env=environment,
                **group,
            )
        while None in (statuses := [process.poll() for process in processes.values()]):
            if _REFUSED in statuses:
                break
            time.sleep(_POLL_S)
    finally:
        _stop([process for process in processes.values() if process.poll() is None], stop_signal)
    return {name: process.returncode for name, process in processes.items()}


def _stop(processes: Sequence["subprocess.Popen[bytes]"], stop_signal: int) -> None:
    """Ask the processes to finish their files, and kill those that have not ended in time."""
    for process in processes:
        with suppress(OSError):  # Windows needs a console to send it
            process.send_signal(stop_signal)
    deadline = time.monotonic() + _STOP_S
    for process in processes:
        try:
            process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
