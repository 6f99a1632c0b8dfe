import numpy as np
import pytest

from dansf_audio.inputs.naming import Input
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import open_input


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.ogg", "a.mp3"])
def test_a_second_audio_track_of_a_file_that_has_one_is_refused(cli, noise_file, name):
    path = noise_file(name, channels=2)
    assert "has no audio track 2" in cli("enhance", path, "--audio-track", "2").refusal
    assert open_input(Input(name, (path,)), JobOptions(audio_track=1)).reader.n_channels == 2


def test_in_a_take_the_audio_track_is_that_of_the_files_that_have_tracks(noise_file, encode):
    camera = encode("camera.mov", "pcm_s16le", np.zeros((800, 2)), np.full((800, 1), 0.5))
    take = Input("take", (camera, noise_file("boom.wav", channels=1)))
    reader = open_input(take, JobOptions(audio_track=2)).reader
    assert (reader.n_channels, next(reader.blocks())[0, 0]) == (2, 0.5)
