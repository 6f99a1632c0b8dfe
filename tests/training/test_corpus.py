import numpy as np
import pytest

from dansf_audio.errors import UserError
from training.corpus import load_corpus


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
