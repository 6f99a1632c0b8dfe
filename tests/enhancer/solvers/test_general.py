"""Problems of `fusion` on audio."""

import numpy as np
import pytest

from dansf_audio import Enhancer, Settings, StudioEnhancer, UserError
from dansf_audio.fusion import LCMV, MMSE, BlindLCMV, LowRankWiener, MinTrace, Problem

RATE = 8000
NODES = [[0, 1, 2], [3, 4, 5], [6]]


@pytest.fixture
def sound(make_sound):
    return make_sound(7, 2.5, rate=RATE, n_noises=3)


@pytest.mark.parametrize(
    "keys",
    [{}, {"lookahead_ms": 5}, {"topology": "line", "streams": 1}],
    ids=str,
)
def test_low_rank_wiener_matches_the_compiled_solver(sound, enhance, keys):
    keys |= {"rate": RATE, "factory": sound.oracle, "rank": 1, "dereverb": False}
    fast = enhance(sound.mixture, NODES, **keys)[RATE:]
    general = enhance(sound.mixture, NODES, options={"problem": LowRankWiener(1)}, **keys)[RATE:]
    assert np.sum((general - fast) ** 2) < 0.004 * np.sum(fast**2)


def test_it_gains_as_much_from_the_broadcast(sound):
    fast, general = (
        sound.gains_db(NODES, options=options, outputs="broadcast", rank=1, dereverb=False)
        for options in ({}, {"problem": LowRankWiener(1)})
    )
    np.testing.assert_allclose(general, fast, atol=0.5)


@pytest.mark.parametrize("problem", [MMSE(), LCMV([[1]]), BlindLCMV(1), LowRankWiener(3)], ids=type)
def test_the_built_in_problems_lose_noise_and_keep_the_talker(sound, problem):
    _, noise, distortion = sound.gains_db(NODES, options={"problem": problem}, dereverb=False)
    # A Wiener filter of full rank also fits the errors of a few seconds' statistics.
    assert np.all(noise < (-4 if isinstance(problem, MMSE) else -10))
    assert np.all(distortion < -10)


class Scaled(Problem):
    """The first microphone, times a factor."""

    def __init__(self, factor):
        self.factor = factor

    def cost(self, weights, data):
        error = self.factor * data.samples["reference"] - weights.conj().mT @ data.samples["y"]
        return (np.abs(error) ** 2).mean(axis=(-2, -1))

    def solve(self, data):
        y, reference = data.samples["y"], data.samples["reference"]
        return self.factor * np.linalg.solve(y @ y.conj().mT, y @ reference.conj().mT)


@pytest.mark.parametrize("keys", [{}, {"whole_take": True}], ids=str)
def test_each_node_solves_its_own_problem(sound, enhance, keys):
    options = {
        "problem": [Scaled(factor) for factor in (1, -0.5, 2)],
        "presence": lambda node, spectra, end: np.full(spectra.shape[1], 0.5),
    }
    keys |= {"dereverb": False, "max_attenuation_db": 0}
    out = enhance(sound.mixture, NODES, rate=RATE, options=options, **keys)[RATE:]
    wanted = sound.mixture[RATE:, [0, 3, 6]] * [1, -0.5, 2]
    assert np.sum((out - wanted) ** 2) < 0.01 * np.sum(wanted**2)


@pytest.mark.parametrize(
    "keys",
    [{}, {"lookahead_ms": 5, "topology": "line"}, {"outputs": "broadcast"}, {"mode": "central"}],
    ids=str,
)
def test_a_matrix_is_sent_and_counted_and_its_constraint_holds(sound, bursts, delayed, keys):
    rng = np.random.default_rng(0)
    delays_s = rng.uniform(0, 5e-4, 7)
    source = bursts(rng, len(sound.noise), RATE)
    sound.speech = delayed(source, delays_s - delays_s[0], RATE).astype("f4")
    hertz = np.fft.rfftfreq(256, 1 / RATE)[:, None]
    steering = np.exp(-2j * np.pi * hertz * (delays_s - delays_s[0]))
    options = {"problem": LCMV([[1]], signal="noise"), "matrices": {"B": steering[:, :, None]}}
    _, noise, distortion = sound.gains_db(NODES, options=options, dereverb=False, **keys)
    assert noise[0] < -6
    assert distortion[0] < -15

    enhancers = [Enhancer(RATE, NODES, Settings(**keys), **each) for each in ({}, options)]
    for enhancer in enhancers:
        enhancer.process(sound.mixture[: RATE // 2])
    for plain, counted in zip(*(enhancer.traffic() for enhancer in enhancers), strict=True):
        assert counted.side_numbers >= plain.side_numbers + 2 * 129 * counted.streams
        assert counted.kbps > plain.kbps


def test_silence_and_dead_channels_are_survived(sound, enhance):
    mixture = sound.mixture.copy()
    mixture[: RATE // 2] = mixture[:, 1] = mixture[RATE:, 3:6] = 0
    out = enhance(mixture, NODES, rate=RATE, options={"problem": MinTrace([[-1]])})
    assert np.isfinite(out).all() and out[RATE:, 0].any()


class Returning(Problem):
    def __init__(self, solve):
        self.solve = solve

    def cost(self, weights, data):
        return 0


@pytest.mark.parametrize("kind", [Enhancer, StudioEnhancer])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problem": "mmse"}, "give an object of dansf_audio.fusion.Problem"),
        ({"problem": LowRankWiener}, "give an object of dansf_audio.fusion.Problem"),
        ({"problem": [MMSE()] * 2}, "2 problems: give one, or one for each node"),
        ({"problem": MMSE(signal="x")}, "needs 'x': on audio it has"),
        ({"problem": LCMV([[1, 0]])}, "'B' has 1 columns"),
        ({"problem": Returning(lambda data: data.current[0])}, "give finite numbers"),
        ({"problem": Returning(lambda data: data.current * np.nan)}, "give finite numbers"),
        ({"problem": LCMV([[1]]), "matrices": {"B": np.ones((40, 7, 1))}}, r"give \(129, 7, "),
        ({"matrices": {"B": np.ones((7, 1))}}, "give problem too"),
    ],
)
def test_a_wrong_problem_is_refused_at_once(kind, options, message):
    with pytest.raises(UserError, match=message):
        kind(RATE, NODES, **options)
