"""The masks that `Settings.mask` can name."""

from dansf_audio.enhancer.masks.classic import ClassicMask
from dansf_audio.enhancer.masks.deepfilternet import DeepFilterNetMask
from dansf_audio.enhancer.masks.interface import NamedMask
from dansf_audio.enhancer.masks.neural import NeuralMask

MASKS: dict[str, type[NamedMask]] = {
    "neural": NeuralMask,
    "classic": ClassicMask,
    "deepfilternet": DeepFilterNetMask,
}
