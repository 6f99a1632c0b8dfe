import threading

import pytest

from dansf_audio.realtime.threads import AdaptationThread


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
