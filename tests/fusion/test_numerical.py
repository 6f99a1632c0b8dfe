import numpy as np
import pytest
import scipy.linalg

from dansf_audio.errors import UserError
from dansf_audio.fusion import Block, Exact, LocalData, Network, NumericalProblem


def as_functions(problem):
    return NumericalProblem(
        problem.cost,
        equalities=[problem.equalities] if hasattr(problem, "response") else [],
        inequalities=[problem.inequalities] if hasattr(problem, "mix") else [],
    )


@pytest.mark.parametrize("is_complex", [False, True])
def test_functions_alone_keep_both_theorems(mixture, kind, is_complex):
    model = mixture(kind, [2, 1, 2], 1 if is_complex else 2, is_complex=is_complex)
    problems = [as_functions(problem) for problem in model.problems]
    network, data = Network(problems, model.sizes, model.n_outputs, "line"), model.exact()
    costs = np.full(3, np.inf)
    for _ in range(30):
        network.step(data)
        before, costs = costs, np.array([network.cost(k, data) for k in range(3)])
        assert (costs <= before + 1e-7).all()
        if model.error(network) < 1e-9:
            break
    assert model.error(network) < 1e-9


@pytest.mark.parametrize("scale", [1e-5, 1e5])
def test_the_signals_units_do_not_matter(mixture, kind, scale):
    model = mixture(kind, [4], 2)
    model.mixing, model.noise = scale * model.mixing, scale * model.noise
    network = Network([as_functions(model.problems[0])], 4, 2)
    network.step(model.exact())
    assert model.error(network) < 1e-8


def test_repeated_equalities_and_a_batch(mixture):
    model = mixture("mmse", [4], 2, is_complex=True, batch=(2,))
    problem = NumericalProblem(
        lambda x, data: -np.trace(x.conj().T @ data.covariances["y"] @ x),
        equalities=[lambda x, data: x.conj().T @ data.covariances["v"] @ x - np.eye(2)],
    )
    network, data = Network([problem], 4, 2), Exact({"y": model.covariance, "v": np.eye(4)})
    network.step(data)
    best = [-scipy.linalg.eigvalsh(entry)[-2:].sum() for entry in model.covariance]
    assert np.allclose(network.cost(0, data), best)


def test_a_cost_may_read_the_samples(mixture):
    model = mixture("mmse", [2, 2], 1)
    y, wanted = model.draw(4, 60), model.draw(4, 1)

    def robust(x, data):
        return np.log(np.cosh(data.samples["d"] - x.T @ data.samples["y"])).mean()

    network = Network([NumericalProblem(robust)] * 2, 2, 1)
    for _ in range(12):
        network.step(Block({"y": y}, own={"d": [wanted.T @ y, 2 * wanted.T @ y]}))
    assert np.allclose(network.filter(1), 2 * wanted, atol=1e-4)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (NumericalProblem(lambda x, data: x), "not one real number"),
        (
            NumericalProblem(lambda x, data: x.sum(), inequalities=[lambda x, data: x.T @ x + 1]),
            "no filter that meets the constraints",
        ),
    ],
)
def test_a_problem_without_a_solution_is_refused(problem, message):
    with pytest.raises(UserError, match=message):
        problem.solve(LocalData({"y": np.eye(2)}, current=np.ones((2, 1))))
