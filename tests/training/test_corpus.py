import shutil

import numpy as np
import pytest

from dansf_audio.errors import UserError
from training.corpus import load_corpus, without_floor


def test_validation_shares_no_talker_and_no_noise_with_training(data, tmp_path):
    training, validation = (load_corpus(data, tmp_path, validation=v) for v in (False, True))
    pitches = [
        {np.abs(np.fft.rfft(talker)).argmax() for talker in corpus.talkers}
        for corpus in (training, validation)
    ]
    assert [len(each) for each in pitches] == [23, 3]
    assert not pitches[0] & pitches[1]
    (held_out,) = validation.noises
    assert len(held_out) == 16_000
    assert [np.array_equal(noise, held_out) for noise in training.noises] == [False, False]


def test_a_folder_without_data_is_refused(tmp_path):
    with pytest.raises(UserError, match="too little speech"):
        load_corpus(tmp_path, tmp_path, validation=False)


def test_a_few_clean_talkers_are_chosen_more_often_than_many_home_recordings(data, tmp_path):
    root = shutil.copytree(data / "training", tmp_path / "training")
    (root / "clean-speech").mkdir()
    for name in ("a", "b"):
        shutil.copy(root / "speech" / "1.flac", root / "clean-speech" / f"{name}.opus")
    weights = load_corpus(tmp_path, tmp_path / "cache", validation=False).weights
    assert len(weights) == 25
    assert weights[-2:].sum() > weights[:-2].sum()


def test_a_talker_loses_the_noise_of_the_recording_and_keeps_the_speech():
    speech, noise = np.random.default_rng(0).standard_normal((2, 64_000), np.float32)
    speech[32_000:] = 0
    speech /= speech.std()
    cleaned = without_floor(speech + 0.01 * noise)
    assert cleaned[34_000:].std() < 0.002
    assert (cleaned - speech)[:32_000].std() < 0.02
