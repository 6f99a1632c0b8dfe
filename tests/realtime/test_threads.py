import signal
import threading

import pytest

from dansf_audio.realtime.threads import AdaptationThread, interrupt_once


def test_waking_never_waits_for_adaptation_and_its_failure_reaches_the_main_thread():
    entered, release = threading.Event(), threading.Event()

    def adapt():
        entered.set()
        release.wait()
        raise ArithmeticError

    adaptation = AdaptationThread(adapt)
    adaptation.start()
    adaptation.wake()
    assert entered.wait(30)
    for _ in range(1000):
        adaptation.wake()
    assert adaptation._wakeups.qsize() == 1
    release.set()
    adaptation.close(30)
    with pytest.raises(ArithmeticError):
        adaptation.check()


def test_ctrl_break_interrupts_a_run_and_a_second_one_lets_it_close(monkeypatch):
    if not hasattr(signal, "SIGBREAK"):
        monkeypatch.setattr(signal, "SIGBREAK", signal.SIGWINCH, raising=False)
    interrupts, before = 0, signal.getsignal(signal.SIGBREAK)
    with interrupt_once():
        for _ in range(2):
            try:
                signal.raise_signal(signal.SIGBREAK)
            except KeyboardInterrupt:
                interrupts += 1
    assert (interrupts, signal.getsignal(signal.SIGBREAK)) == (1, before)
