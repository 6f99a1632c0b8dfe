import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dansf_audio.network.messages import Codec, LinkState, Message, Payload, Rejected

# CURVE, ZeroMQ's frame, and Ethernet, IP and TCP for a segment and for its acknowledgement.
ENVELOPE_BYTES = 33 + 9 + 2 * 66


def example(plan, *broken):
    streams = np.random.default_rng(0).normal(0, 0.1, (2, plan.framing.hop)).astype(np.float32)
    ages, side_info = (
        np.array([0, 70, 65535], np.uint16),
        np.arange(160, dtype=np.uint8).reshape(2, 80),
    )
    unheard = np.zeros((3, 3), bool)
    for link in broken:
        unheard[link] = True
    return Message(7, 300, True, -2, 5, LinkState(ages, unheard), Payload(64, side_info, streams))


def test_the_header_is_as_documented(network):
    plan = network().plan()
    data = Codec(plan, 2, 1).encode(example(plan))
    assert data[:6] == b"DA\x02\x03\x02\x01"
    assert data[10:36].hex(" ", -4) == "07000000 2c010000 40000000 feffffff 05000000 00004600 ffff"
    assert len(data) == 36 + 80 + 2 * 8 * 17


def test_a_message_survives_and_the_gain_goes_to_the_other_ear_only(network):
    plan = network().plan()
    sent = example(plan)
    for receiver, side in (1, 160), (2, 80):
        codec = Codec(plan, 0, receiver)
        got = codec.decode(codec.encode(sent))
        assert (*got[:5], got.payload.lag) == (*sent[:5], 64)
        assert got.link_state.ages_ms.tolist() == [0, 70, 65535]
        assert got.payload.side_info.ravel().tolist() == list(range(side))
        assert np.abs(got.payload.streams - sent.payload.streams).max() < 0.003


def test_broken_links_cost_a_bit_for_each_link_direction(network):
    plan = network().plan()
    codec, sent = Codec(plan, 0, 1), example(plan, (0, 2), (2, 1))
    data = codec.encode(sent)
    assert (data[3], data[36], len(data)) == (7, 0b01000100, codec.size + 1)
    got = codec.decode(data)
    assert np.array_equal(got.link_state.unheard, sent.link_state.unheard)
    assert got.payload.side_info.ravel().tolist() == list(range(160))


def test_a_node_with_another_file_is_told_apart(network):
    plan = network().plan()
    data = Codec(plan, 0, 1).encode(example(plan))
    for other in (
        network(link_delay_ms=80),
        network(2, 1, 2),
        network(listeners=[]),
        network(relay=False),
    ):
        with pytest.raises(Rejected) as rejected:
            Codec(other.plan(), 0, 1).decode(data)
        assert rejected.value.fault == "mismatched"


def test_any_damage_is_rejected_or_gives_finite_sound(network):
    plan = network().plan()
    codec = Codec(plan, 0, 1)
    good = codec.encode(example(plan, (0, 2)))

    @settings(derandomize=True, deadline=None)
    @given(st.integers(0, len(good)), st.binary(max_size=40), st.integers(0, 40))
    def check(place, junk, removed):
        for cut in removed, len(junk):
            try:
                message = codec.decode(good[:place] + junk + good[place + cut :])
            except Rejected:
                continue
            assert message.payload.streams.shape == (2, plan.framing.hop)
            assert np.isfinite(message.payload.streams).all()

    check()


@pytest.mark.parametrize(
    ("rate", "config", "streams"),
    [
        (16_000, "default", 1),
        (16_000, "default", 2),
        (16_000, "hearing-aid", 2),
        (8000, "default", 2),
        (44_100, "hearing-aid", 1),
    ],
)
def test_the_wire_carries_under_1_3_times_q_streams(network, rate, config, streams):
    sizes = set()
    for microphones in 2, 8, 32:
        keys = {"sample_rate": rate, "config": config, "settings": {"streams": streams}}
        plan = network(microphones, 2, 2, 2, **keys).plan()
        sizes.add(Codec(plan, 0, 1).size)
    (size,) = sizes
    assert size + ENVELOPE_BYTES <= 1.3 * streams * 2 * plan.framing.hop
