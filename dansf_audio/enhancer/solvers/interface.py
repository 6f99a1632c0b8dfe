"""A solver turns an output's statistics into its spatial filter."""

from typing import NamedTuple, Protocol

from dansf_audio.dsp.hermitian import Complex
from dansf_audio.enhancer.solvers.posed_problem import PosedProblem
from dansf_audio.enhancer.spatial.subspace import SpeechSubspace


class Solution(NamedTuple):
    """The solution of the local problem, equation (8).

    weights: (1, inputs, bins) the output's filter; until speech is heard, it passes the reference
    span: (components, inputs, bins) the filters that the compressors take their rows from, the
        most important first
    """

    weights: Complex
    span: Complex


class Solver(Protocol):
    @property
    def rank(self) -> int:
        """How many components of the speech subspace have to be tracked for it."""

    @property
    def problem(self) -> PosedProblem:
        """What it solves, for outputs that are made from the broadcast."""

    def solve(self, subspace: SpeechSubspace, reference: int) -> Solution:
        """Solve on a subspace that has just been updated. reference: a row of the inputs"""
