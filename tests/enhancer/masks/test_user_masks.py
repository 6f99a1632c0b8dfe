import numpy as np
import pytest

from dansf_audio import Enhancer, Settings, StudioEnhancer, UserError
from dansf_audio.enhancer import studio
from dansf_audio.enhancer.masks.interface import Estimate

RATE, NODES = 16_000, [[0, 1], [2, 3]]
configurations = pytest.mark.parametrize(
    "keys", [{}, {"lookahead_ms": 5}, {"whole_take": True}], ids=str
)


@configurations
def test_an_oracle_presence_removes_the_noise(make_sound, enhance, keys):
    sound = make_sound(4, 2)
    parts = np.pad([sound.speech, sound.noise], [(0, 0), (512, RATE), (0, 0)])

    def oracle(node, spectra, end):
        frames = parts[:, end : end + 512, NODES[node][0]] * np.hanning(512)
        speech, noise = np.abs(np.fft.rfft(frames)) ** 2
        return speech / (speech + noise + 1e-20)

    out = enhance(sound.mixture, NODES, options={"presence": oracle}, dereverb=False, **keys)
    error = (out - sound.speech[:, [0, 2]])[RATE:]
    assert np.sum(error**2) < 0.15 * np.sum(sound.noise[RATE:, [0, 2]] ** 2)


@configurations
def test_end_tells_where_in_the_input_the_spectra_are_from(enhance, monkeypatch, keys):
    monkeypatch.setattr(studio, "_SEGMENT_S", 1.5)
    monkeypatch.setattr(studio, "_PIECE_S", 1.0)
    times = np.arange(3 * RATE)
    levels = 10 ** (times / RATE - 4)  # so that a frame's level tells its place
    mixture = np.tile(levels * np.sin(np.pi / 8 * times), (4, 1)).T
    calls = []

    def note(node, spectra, end):
        calls.append((node, spectra.shape, end, np.abs(spectra[0, 32])))
        return np.ones(257, bool)

    enhance(mixture, NODES, options={"presence": note}, dereverb=False, **keys)
    nodes, shapes, ends, found = zip(*calls, strict=True)
    assert set(nodes) == {0, 1} and set(shapes) == {(4, 257)} and min(ends) > 0
    ratios = np.array(found) / 10 ** (np.array(ends) / RATE)
    # The frames at the two ends of each pass are not full.
    assert np.mean(np.abs(ratios / np.median(ratios) - 1) < 0.01) > 0.93
    assert ratios.max() < 1.2 * np.median(ratios)


@pytest.mark.parametrize("kind", [Enhancer, StudioEnhancer])
@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (np.zeros(40), r"has shape \(40,\): give real numbers from 0 to 1, of shape \(257,\)"),
        (np.zeros((1, 257)), "has shape"),
        (0.5, "has shape"),
        (None, "is None"),
        ([0, [1, 2]], "is no array"),
        (np.zeros(257, complex), "is complex128"),
        (np.full(257, np.nan), "holds NaN"),
        (np.full(257, 1.5), "holds 1.5"),
        (np.full(257, -0.1), "holds -0.1"),
    ],
)
def test_a_wrong_presence_gets_one_clear_error(kind, returned, message):
    enhancer = kind(RATE, NODES, Settings(dereverb=False), presence=lambda *_: returned)
    with pytest.raises(UserError, match=f"the presence of node 0 at sample \\d+ {message}"):
        enhancer.process(np.ones((1000, 4)))
        enhancer.flush()


def test_a_mask_with_too_few_bands_is_refused_before_it_is_read():
    class Narrow:
        presence_lag = 0

        def __init__(self, framing, n_nodes):
            self.step = lambda observations: Estimate(*np.ones((2, n_nodes, 40), np.float32))

    with pytest.raises(UserError, match=r"the mask's presence has shape \(2, 40\)"):
        Enhancer(RATE, NODES, mask=Narrow).process(np.ones((1000, 4)))


def test_presence_must_be_a_function_and_comes_without_a_mask():
    with pytest.raises(UserError, match="no function"):
        StudioEnhancer(RATE, NODES, presence=np.ones(257))
    with pytest.raises(UserError, match="only one of the two"):
        Enhancer(RATE, NODES, presence=print, mask=print)
