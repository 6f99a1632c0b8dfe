import numpy as np
import pytest
from scipy.signal import fftconvolve, istft, stft
from scipy.signal.windows import hann

from dansf_audio import Enhancer, Settings
from dansf_audio.dsp.framing import N_BANDS, Framing
from dansf_audio.dsp.history import History
from dansf_audio.enhancer.masks.interface import Estimate
from dansf_audio.enhancer.spatial.late_prediction import DELAY_FRAMES, LatePredictor, Predictors

RATE = 8000


class NoSpeech:
    """The spatial filter then passes the reference, so only dereverberation acts."""

    presence_lag = 0

    def __init__(self, framing, n_nodes):
        self._ones = np.ones((n_nodes, N_BANDS), np.float32)

    def step(self, observations):
        return Estimate(0 * self._ones, self._ones)


@pytest.fixture
def room(bursts):
    """Four microphones, and the first 50 ms of the response at the first."""

    def make(late_level):
        rng, ages = np.random.default_rng(0), np.arange(RATE // 3) / RATE
        responses = late_level * rng.standard_normal((len(ages), 4)) * np.exp(-ages / 0.07)[:, None]
        responses[rng.integers(4, size=4), range(4)] += 1
        source = bursts(rng, 8 * RATE, RATE, 0.23)[:, None]
        heard = fftconvolve(source, responses)[: len(source)]
        early = fftconvolve(source[:, 0], responses[: RATE // 20, 0])[: len(source)]
        return heard + 1e-4 * rng.standard_normal(heard.shape), early

    return make


def error_db(out, early):
    return 10 * np.log10(np.sum((out - early)[4 * RATE :] ** 2) / np.sum(early[4 * RATE :] ** 2))


@pytest.mark.parametrize("lookahead_ms", [5, 64])
def test_late_reverberation_falls_and_streams_help(room, enhance, lookahead_ms):
    heard, early = room(0.1)
    kept, alone, together = (
        error_db(
            enhance(
                heard,
                [[0], [1, 2, 3]],
                rate=RATE,
                factory=NoSpeech,
                lookahead_ms=lookahead_ms,
                **keys,
            )[:, 0],
            early,
        )
        for keys in ({"dereverb": False}, {"mode": "local"}, {})
    )
    assert together < alone - 1 < kept - 1.5


def test_dry_sound_stays_as_it_is(room, enhance):
    heard, early = room(0)
    assert (
        error_db(enhance(heard, [[0, 1], [2, 3]], rate=RATE, factory=NoSpeech)[:, 0], early) < -27
    )


@pytest.mark.parametrize("lookahead_ms", [5, 64])
def test_it_adds_no_lookahead(lookahead_ms):
    on, off = (Settings(dereverb=each, lookahead_ms=lookahead_ms) for each in (True, False))
    assert Enhancer(RATE, [[0], [1]], on).lookahead == Enhancer(RATE, [[0], [1]], off).lookahead


def test_it_is_on_for_mmse_and_off_for_lcmv_unless_asked():
    assert Settings().dereverberates and not Settings(problem="lcmv").dereverberates
    assert Settings(problem="lcmv", dereverb=True).dereverberates


def test_a_coefficient_is_an_echo_of_its_row_and_tap(literal):
    framing, tap = Framing(RATE, low_delay=False), literal.seed
    signals, history = (
        literal.rng.standard_normal((2, RATE // 2), np.float32),
        History(2, RATE, RATE),
    )
    history.write(0, 0, signals)
    predictor = LatePredictor(framing, 2, Predictors(np.arange(2), 3, framing.n_bins))
    weights = np.zeros((framing.n_bins, 2, 6), np.complex64)
    weights[:, 0, 2 * tap + 1] = 0.5
    for index in range(1, 21):
        predictor.advance(history, index * framing.hop, index, literal.tiled(weights))
    hop = framing.hop
    start = (20 - DELAY_FRAMES - tap) * hop
    assert literal.error(predictor.late[0, :hop], 0.5 * signals[1, start : start + hop]) < 1e-5
    assert not predictor.late[1].any()


def plain_wpe(spectra, n_taps):
    """One iteration of WPE (Nakatani and others, 2010) on (bins, channels, frames)."""
    lags = range(DELAY_FRAMES, DELAY_FRAMES + n_taps)
    past = np.concatenate([np.roll(spectra, lag, axis=2) for lag in lags], axis=1)
    power = np.mean(np.abs(spectra) ** 2, axis=1, keepdims=True)
    weighted = past / (power + 0.05 * power.mean(axis=2, keepdims=True))
    prediction = np.linalg.solve(weighted @ past.conj().mT, weighted @ spectra.conj().mT)
    return spectra - prediction.conj().mT @ past


def test_the_running_fit_comes_close_to_plain_wpe_on_the_whole_take(room, enhance):
    heard, early = room(0.1)
    frames = {"window": np.sqrt(hann(256, sym=False)), "nperseg": 256}
    spectra = stft(heard.T, **frames)[2].transpose(1, 0, 2)
    plain = istft(plain_wpe(spectra, 8)[:, 0], **frames)[1][: len(heard)]
    fast = enhance(heard, [[0, 1, 2, 3]], rate=RATE, factory=NoSpeech)[:, 0]
    assert error_db(fast, early) < error_db(plain, early) + 1.5
    assert error_db(fast, plain) < error_db(heard[:, 0], plain) - 8
