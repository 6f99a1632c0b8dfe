"""DANSF for any node-specific problem on any network. docs/fusion.md is the manual.

Arrays are real or complex, with batch axes first: signals are (..., channels, samples) and
filters (..., channels, outputs).
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dansf_audio.fusion.data import LocalData
    from dansf_audio.fusion.diagnosis import Diagnosis
    from dansf_audio.fusion.gevd import BlindLCMV, LowRankWiener
    from dansf_audio.fusion.network import Network
    from dansf_audio.fusion.observations import Block, Exact
    from dansf_audio.fusion.problem import Problem
    from dansf_audio.fusion.problems import LCMV, MMSE, MinTrace, NumericalProblem

__all__ = [
    "LCMV",
    "MMSE",
    "BlindLCMV",
    "Block",
    "Diagnosis",
    "Exact",
    "LocalData",
    "LowRankWiener",
    "MinTrace",
    "Network",
    "NumericalProblem",
    "Problem",
]

# Imported on first use, so that the audio path loads only what it needs.
_HOMES = {
    "LCMV": "problems",
    "MMSE": "problems",
    "BlindLCMV": "gevd",
    "Block": "observations",
    "Diagnosis": "diagnosis",
    "Exact": "observations",
    "LocalData": "data",
    "LowRankWiener": "gevd",
    "MinTrace": "problems",
    "Network": "network",
    "NumericalProblem": "problems",
    "Problem": "problem",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
