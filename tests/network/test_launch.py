import signal
import subprocess
from types import SimpleNamespace

import pytest

from dansf_audio.network import launch

NEW_PROCESS_GROUP, CTRL_BREAK = 0x200, 1


class WindowsProcess:
    """It ends in order only on Ctrl-Break, which reaches it only if it leads a process group."""

    def __init__(self, command, creationflags=0, **_):
        self.returncode, self._leads_group = None, creationflags & NEW_PROCESS_GROUP

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        self.returncode = 0 if number == CTRL_BREAK and self._leads_group else 1

    def wait(self, timeout=None):
        return self.returncode


def test_on_windows_an_interrupt_lets_every_node_finish(network, monkeypatch):
    processes = []

    def start(*arguments, **options):
        processes.append(WindowsProcess(*arguments, **options))
        return processes[-1]

    def interrupt(_):
        raise KeyboardInterrupt

    net = network()
    windows = SimpleNamespace(platform="win32", executable="python.exe", path=[])
    monkeypatch.setattr(launch, "sys", windows)
    monkeypatch.setattr(launch, "time", SimpleNamespace(sleep=interrupt, monotonic=lambda: 0))
    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", NEW_PROCESS_GROUP, raising=False)
    monkeypatch.setattr(signal, "CTRL_BREAK_EVENT", CTRL_BREAK, raising=False)
    with pytest.raises(KeyboardInterrupt):
        launch.launch(net, [])
    assert [process.returncode for process in processes] == [0, 0, 0]
