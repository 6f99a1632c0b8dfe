import numpy as np

from dansf_audio import Layout, Settings
from dansf_audio.enhancer.links.concealment import Concealer
from dansf_audio.enhancer.node.device import Device
from dansf_audio.enhancer.plan import Plan


def test_a_stream_is_predicted_from_the_microphones_past_and_future():
    plan = Plan(8000, Layout([[0, 1], [2]]), Settings(), link_delay=512)
    node, framing = Device(plan, 0, 0), plan.framing
    signals = np.random.default_rng(0).standard_normal((3, 8000)).astype(np.float32)
    signals[2] = 0.5 * np.roll(signals[0], 5) - np.roll(signals[1], -7)
    concealer = Concealer(
        plan.framing, len(plan.layout.nodes[0]), plan.link_delay, node.outputs[0].statistics.total
    )
    node.audio.inputs.write(0, 0, signals[:2])
    assert not concealer.predict(node.audio.inputs, range(2, 3), 4000, 128).any()

    for start in range(0, 7000, framing.hop):
        spectra = framing.spectra(signals[:, start : start + framing.length] * framing.window)
        node.outputs[0].statistics.add(spectra, np.full(80, 0.5, np.float32))
    guess = concealer.predict(node.audio.inputs, range(2, 3), 4000, 128)[0]
    assert (guess - signals[2, 4000:4128]).var() < 0.01 * signals[2].var()
