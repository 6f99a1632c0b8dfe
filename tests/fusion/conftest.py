import numpy as np
import pytest

from dansf_audio.fusion import LCMV, MMSE, Block, Exact, MinTrace, Network


def hermitian(matrix):
    return matrix.conj().swapaxes(-1, -2)


class Mixture:
    """y = A s + noise, with problems that satisfy Assumption 1, and their textbook solutions."""

    def __init__(self, kind, sizes, n_outputs, *, seed=0, is_complex=False, batch=()):
        self.kind, self.sizes, self.n_outputs = kind, list(sizes), n_outputs
        self.rng, self.is_complex, self.batch = np.random.default_rng(seed), is_complex, batch
        self.size = sum(sizes)
        self.mixing = self.draw(self.size, n_outputs)
        self.noise = np.eye(self.size) + 0.3 / self.size**0.5 * self.draw(self.size, self.size)
        self.matrix = self.draw(self.size, n_outputs)
        self.mixes = [np.eye(n_outputs) + 0.3 * self.draw(n_outputs, n_outputs) for _ in sizes]
        make = {"mmse": lambda mix: MMSE(), "lcmv": LCMV, "trace": MinTrace}[kind]
        self.problems = [make(mix) for mix in self.mixes]

    def draw(self, *shape):
        real, imaginary = self.rng.standard_normal((2, *self.batch, *shape))
        return (real + 1j * imaginary) / np.sqrt(2) if self.is_complex else real

    @property
    def covariance(self):
        return self.mixing @ hermitian(self.mixing) + self.noise @ hermitian(self.noise)

    def network(self, graph="full", **options):
        return Network(self.problems, self.sizes, self.n_outputs, graph, **options)

    def exact(self):
        own = {
            ("y", "d"): [self.mixing @ hermitian(mix) for mix in self.mixes],
            "d": [mix @ hermitian(mix) for mix in self.mixes],
        }
        return Exact({"y": self.covariance}, matrices={"B": self.matrix}, own=own)

    def samples(self, n_samples):
        sources = self.draw(self.n_outputs, n_samples)
        y = self.mixing @ sources + self.noise @ self.draw(self.size, n_samples)
        return y, [mix @ sources for mix in self.mixes]

    def block(self, n_samples):
        y, desired = self.samples(n_samples)
        return Block({"y": y}, matrices={"B": self.matrix}, own={"d": desired})

    def optimum(self, node, rows=slice(None)):
        inverse = np.linalg.inv(self.covariance[..., rows, :][..., rows])
        matrix, mix = self.matrix[..., rows, :], self.mixes[node]
        if self.kind == "mmse":
            return inverse @ self.mixing[..., rows, :] @ hermitian(mix)
        if self.kind == "lcmv":
            gram = hermitian(matrix) @ inverse @ matrix
            return inverse @ matrix @ np.linalg.inv(gram) @ hermitian(mix)
        own = matrix @ mix
        power = np.trace(hermitian(own) @ inverse @ own, axis1=-2, axis2=-1).real
        return -inverse @ own / np.sqrt(power)[..., None, None]

    def error(self, network):
        """The worst node's relative squared error."""
        return max(
            np.linalg.norm(network.filter(k) - self.optimum(k)) ** 2
            / np.linalg.norm(self.optimum(k)) ** 2
            for k in network.graph
        )


@pytest.fixture(scope="session")
def mixture():
    return Mixture


@pytest.fixture(scope="session", params=["mmse", "lcmv", "trace"])
def kind(request):
    return request.param
