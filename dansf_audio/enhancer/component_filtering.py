"""For evaluation: other signals, through the filters that a mixture set."""

from collections.abc import Callable, Sequence
from copy import copy
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dansf_audio.dsp.fir_design import gain_design
from dansf_audio.dsp.framing import N_BANDS
from dansf_audio.enhancer.node.audio_path import Filters
from dansf_audio.enhancer.node.device import Device
from dansf_audio.enhancer.node.exchange import AudioExchange
from dansf_audio.enhancer.plan import Plan
from dansf_audio.enhancer.streaming import Enhancer, checked_block
from dansf_audio.enhancer.studio import RepeatingEnhancer, StudioEnhancer
from dansf_audio.errors import UserError
from dansf_audio.fusion.links import Links

Samples = NDArray[np.float32]

_RESPONSE_S = 0.5  # holds the longest prediction of reverberation
_IMPULSE = 2.0**-14  # so small that no limiter acts
_FUSED_ONLY = np.outer([1, 0], np.ones(N_BANDS)).astype(np.float32)


class Gain(Enum):
    """What follows the spatial filter."""

    WHOLE = auto()
    FITTING_ONLY = auto()
    NONE = auto()


class Passenger(NamedTuple):
    """A signal (samples, channels) that passes through the filters, and never reaches adaptation.

    coded: whether capped links round it, which is not linear
    """

    samples: ArrayLike
    gain: Gain = Gain.WHOLE
    coded: bool = False


def filter_parts(
    enhancer: Enhancer | StudioEnhancer, parts: Sequence[ArrayLike], *, output_gain: bool = True
) -> list[Samples]:
    """Enhance the sum of the parts as a new stream, and return what each adds to the output.

    parts: (samples, channels) each, such as the speech and the noise
    output_gain: False for the spatial filter alone
    returns: (samples, nodes) each
    """
    blocks = [checked_block(part, enhancer.layout.n_channels) for part in parts]
    if len({block.shape for block in blocks}) != 1:
        shapes = [block.shape for block in blocks]
        raise UserError(f"the parts have the shapes {shapes}: give one or more, all of one shape")
    if isinstance(enhancer, StudioEnhancer):
        enhancer = enhancer._make_enhancer()
    passengers = [Passenger(block, Gain.WHOLE if output_gain else Gain.NONE) for block in blocks]
    passed = pass_along(enhancer, sum(blocks[1:], blocks[0]), passengers)[1]
    enhancer._flushed = True
    return passed


def impulse_responses(enhancer: Enhancer, *, output_gain: bool = True) -> Samples:
    """The present filters from every microphone to each output, (taps, channels, nodes).

    Tap `enhancer.lookahead` has no delay. A channel that is no microphone has zeros. The DC
    blocker, which acts below a few hertz, is left out, and no message is lost.
    output_gain: False for the spatial filter alone
    """
    if isinstance(enhancer, StudioEnhancer):
        raise UserError("a StudioEnhancer keeps no filters between segments: use an Enhancer")
    plan, layout = enhancer._plan, enhancer.layout
    hop, frame = plan.framing.hop, plan.framing.length
    n_taps = plan.lookahead + round(_RESPONSE_S * enhancer.sample_rate)
    filters = _present_filters(enhancer, Gain.WHOLE if output_gain else Gain.NONE)
    if impairment := plan.impairment:
        plan = copy(plan)
        plan.impairment = impairment._replace(loss=0.0)
    exchange = _new_exchange(plan)

    def respond(block: Samples) -> Samples:
        hops = (block[first : first + hop] for first in range(0, len(block), hop))
        return np.concatenate([exchange.step(filters, each) for each in hops])[:n_taps]

    silence = np.zeros((n_taps + -n_taps % frame, layout.n_channels), np.float32)
    n_outputs = respond(silence).shape[1]  # meanwhile, the new path fades to these filters
    responses = np.zeros((n_taps, layout.n_channels, n_outputs), np.float32)
    for channel in (channel for node in layout.nodes for channel in node):
        impulse = silence.copy()
        impulse[0, channel] = _IMPULSE
        responses[:, channel] = respond(impulse) / _IMPULSE
    return responses


def trace(
    enhancer: Enhancer, mixture: ArrayLike, parts: Sequence[ArrayLike]
) -> tuple[Samples, list[Samples]]:
    """`pass_along` for parts that take the mixture's whole path."""
    return pass_along(enhancer, mixture, [Passenger(part) for part in parts])


def pass_along(
    enhancer: Enhancer,
    mixture: ArrayLike,
    passengers: Sequence[Passenger],
    progress: Callable[[float], None] | None = None,
) -> tuple[Samples, list[Samples]]:
    """Enhance a whole recording, (samples, channels). Return its output and each passenger's.

    progress: called with the share done
    """
    enhancer.reset()
    plan = enhancer._plan
    signals = [
        checked_block(signal, plan.layout.n_channels)
        for signal in (mixture, *(passenger.samples for passenger in passengers))
    ]
    hop, length = plan.framing.hop, len(signals[0]) + plan.lookahead
    if isinstance(enhancer, RepeatingEnhancer):
        enhancer.learn(_piece(signals[0], 0, length))
    outputs = [np.empty((length, len(enhancer._driver.outputs)), np.float32) for _ in signals]
    exchanges = [_new_exchange(plan, coded=passenger.coded) for passenger in passengers]
    kinds = {passenger.gain for passenger in passengers}
    for first in range(0, length, hop):
        stop = min(first + hop, length)
        filters = {kind: _present_filters(enhancer, kind) for kind in kinds}
        for k, (passenger, exchange) in enumerate(zip(passengers, exchanges, strict=True), 1):
            block = _piece(signals[k], first, stop)
            outputs[k][first:stop] = exchange.step(filters[passenger.gain], block)
        outputs[0][first:stop] = enhancer.filter(_piece(signals[0], first, stop))
        enhancer.adapt()
        if progress:
            progress(first / length)
    output, *passed = (each[plan.lookahead :] for each in outputs)
    return output, passed


def _piece(signal: Samples, first: int, stop: int) -> Samples:
    """Those samples, with silence after the signal's end."""
    piece = signal[first:stop]
    return piece if stop <= len(signal) else np.pad(piece, [(0, stop - first - len(piece)), (0, 0)])


def _new_exchange(plan: Plan, *, coded: bool = False) -> AudioExchange:
    """Devices whose control halves never run, on links that the enhancer does not count."""
    paths = [Device(plan, node, 0).audio for node in range(len(plan.layout.nodes))]
    return AudioExchange(plan, Links(plan.graph), paths, coded=coded)


def _present_filters(enhancer: Enhancer, gain: Gain) -> list[Filters]:
    devices = enhancer._driver.devices
    if gain is Gain.WHOLE:
        return [device.filters for device in devices]
    framing = enhancer._plan.framing
    design, filters = gain_design(framing, enhancer._plan.gain_lookahead), []
    for device in devices:
        outputs = []
        for output, present in zip(device.outputs, device.filters.outputs, strict=True):
            fitting, mix = output.gain.shape if gain is Gain.FITTING_ONLY else None, present.mix
            if mix:
                gains = _FUSED_ONLY @ framing.bands
                mix = mix._replace(gains=gains if fitting is None else gains * fitting)
            outputs.append(present._replace(gain=design.taps(_FUSED_ONLY, fitting), mix=mix))
        filters.append(device.filters._replace(outputs=outputs))
    return filters
