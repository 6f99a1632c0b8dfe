"""The masks that `Settings.mask` can name."""

from dansf_audio.enhancer.masks.interface import MaskFactory


def mask_factory(name: str) -> MaskFactory:
    """Each is imported on demand, as one needs an optional package."""
    if name == "classic":
        from dansf_audio.enhancer.masks.classic import ClassicMask

        return ClassicMask
    if name == "deepfilternet":
        from dansf_audio.enhancer.masks.deepfilternet import DeepFilterNetMask

        return DeepFilterNetMask
    from dansf_audio.enhancer.masks.neural import NeuralMask

    return NeuralMask
