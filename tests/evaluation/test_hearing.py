import sys
from types import SimpleNamespace

import numpy as np
import pytest

from dansf_audio import Audiogram, Layout, Settings
from dansf_audio.evaluation import hearing
from dansf_audio.evaluation.comparison import Recording, Version

LOSS = Audiogram({250: 10, 500: 20, 2000: 40, 8000: 60}, None)


def figures(speech, heard, node=0, **keys):
    clean = np.stack([speech] * 3, axis=1)
    recording = Recording(16_000, Layout([[0], [1], [2]]), clean, clean)
    version = Version("dansf", np.stack([heard] * 3, axis=1))
    return hearing.hearing_figures(recording, Settings(**keys), LOSS, version, node)


def test_each_fitted_ear_is_scored_with_its_thresholds_its_level_and_the_seed(speech, monkeypatch):
    calls = []

    def index(clean, clean_rate, heard, heard_rate, loss, *, level1):
        calls.append((heard.std() / clean.std(), loss["levels"].round(1).tolist(), level1))
        return np.random.random(), None

    library = SimpleNamespace(haspi_v2=index, hasqi_v2=index, Audiogram=dict)
    for name in ("evaluator.haspi", "evaluator.hasqi", "utils.audiogram"):
        monkeypatch.setitem(sys.modules, f"clarity.{name}", library)
    monkeypatch.setattr(hearing, "has_pyclarity", lambda: True)
    state = np.random.get_state()[1].copy()
    first, again, other = (figures(speech, 2 * speech, seed=seed) for seed in (0, 0, 1))
    assert first == again != other
    assert calls[0] == (pytest.approx(2), [10, 20, 30, 40, 50, 55.8], 100)
    np.testing.assert_array_equal(np.random.get_state()[1], state)
    figures(speech, speech, full_scale_db_spl=110)
    assert calls[-1][2] == 110
    assert figures(speech, speech, node=1) == figures(speech, speech, node=2) == {}
    assert figures(speech[:8000], speech[:8000]) == {"haspi": None, "hasqi": None}


@pytest.mark.skipif(not hearing.has_pyclarity(), reason="needs the optional extra `hearing`")
def test_noise_lowers_both_indexes_and_a_rerun_gives_the_same(speech, noise):
    speech, noise = speech[:24_000], noise[:24_000, 0]
    clean, noisy, again = (figures(speech, speech + level * noise) for level in (0, 3, 3))
    assert noisy == again
    assert 1 >= clean["haspi"] > noisy["haspi"] + 0.3
    assert 1 >= clean["hasqi"] > noisy["hasqi"] + 0.3
