import numpy as np
import pytest

from dansf_audio.realtime.bridge import MAX_EXCESS_S, MAX_MARGIN_S, ClockBridge


def run(bridge, sound, seconds, rates, blocks, *, jitter_s=0.0, stalled=lambda side, time: False):
    """Drive both sides from simulated clocks. Yields each output block with its true time."""
    rng = np.random.default_rng(0)
    late = rng.uniform(0, jitter_s, (2, 1009)).tolist()
    writes = 0
    for reads in range(int(seconds * rates[1] / blocks[1])):
        due = reads * blocks[1] / rates[1]
        now = due + late[1][reads % 1009]
        while (wrote := (writes + 1) * blocks[0] / rates[0] + late[0][writes % 1009]) <= now:
            if not stalled("input", wrote):
                bridge.write(sound(writes * blocks[0], blocks[0]), wrote)
            writes += 1
        if not stalled("output", due):
            yield due, bridge.read(blocks[1], now)


def clock(rate):
    """A signal whose value is its own time, modulo a second, so the output shows its delay."""
    table = (np.arange(2 * rate) % rate / rate).astype(np.float32)[:, None]
    return lambda start, count: table[start % rate :][:count]


def delays(played, speed=1.0):
    """(time, delay), measured on the sound itself, away from the signal's wrap."""
    return np.array(
        [
            (time, (time * speed - float(block[0, 0])) % 1)
            for time, block in played
            if 0.4 < time * speed % 1 < 0.9
        ]
    ).T


@pytest.mark.parametrize(("ppm", "seconds"), [(200, 3600), (-200, 240)])
def test_clocks_200_ppm_apart_hold_the_delay_steady_for_an_hour(ppm, seconds):
    speed, bridge = 1 + ppm * 1e-6, ClockBridge(8000, 8000, 1)
    played = run(bridge, clock(8000), seconds, (8000 * speed, 8000), (256, 256), jitter_s=0.002)
    time, delay = delays(played, speed)
    assert bridge.dropouts == 0
    assert np.ptp(delay) < 0.002  # uncorrected, an hour would add 0.72 s
    assert np.ptp(delay[time > 60]) < 0.001  # half of the callbacks' jitter
    assert bridge.delay_s == pytest.approx(delay[-1], abs=0.001)
    assert bridge.drift * 1e6 == pytest.approx(ppm, abs=30)


def test_steady_steering_lets_the_delay_wander_far_less():
    wander = []
    for steady in (False, True):
        bridge, speed = ClockBridge(8000, 8000, 1, steady=steady), 1 + 100e-6
        played = run(bridge, clock(8000), 120, (8000 * speed, 8000), (256, 256), jitter_s=0.002)
        time, delay = delays(played, speed)
        assert (bridge.dropouts, np.ptp(delay) < 0.002) == (0, True)
        wander.append(np.abs(np.diff(delay[time > 60])).mean())
    assert wander[1] < wander[0] / 3


@pytest.mark.parametrize(
    ("rates", "blocks"), [((16_000, 44_100), (256, 512)), ((48_000, 16_000), (512, 100))]
)
def test_a_tone_crosses_between_rates_with_no_gap_or_click(rates, blocks):
    def tone(start, count):
        phase = 2 * np.pi * 440 * np.arange(start, start + count) / rates[0]
        return np.sin(phase)[:, None].astype(np.float32)

    played = run(ClockBridge(*rates, 1), tone, 3, (rates[0] * 1.0002, rates[1]), blocks)
    sound = np.concatenate([block[:, 0] for time, block in played if time > 0.2])
    # Each sample of a pure tone follows from the two before it.
    twice_cosine = 2 * np.cos(2 * np.pi * 440 / rates[1])
    assert np.abs(sound[2:] - twice_cosine * sound[1:-1] + sound[:-2]).max() < 1e-3
    assert sound.std() == pytest.approx(0.5**0.5, rel=0.01)


@pytest.mark.parametrize("side", ["input", "output"])
@pytest.mark.parametrize("stall_s", [0.2, 6])
def test_a_stall_is_counted_and_leaves_no_lag(side, stall_s):
    def stalled(which, time):
        return which == side and 2 < time < 2 + stall_s

    bridge = ClockBridge(8000, 8000, 1)
    time, delay = delays(run(bridge, clock(8000), 10, (8000, 8000), (128, 128), stalled=stalled))
    assert bridge.dropouts == 1
    assert delay[time > 9] == pytest.approx(delay[0], abs=0.005)


def test_the_margin_grows_until_late_callbacks_do_no_harm():
    bridge = ClockBridge(8000, 8000, 1)
    played = run(bridge, clock(8000), 60, (8000, 8000), (128, 128), jitter_s=0.03)
    counts = [bridge.dropouts for _ in played]
    assert 0 < counts[len(counts) // 2] == counts[-1]
    assert bridge.delay_s < 0.034 + MAX_MARGIN_S + MAX_EXCESS_S


def test_it_is_silent_until_there_is_input():
    bridge = ClockBridge(8000, 8000, 2)
    np.testing.assert_array_equal(bridge.read(64, 1234.5), np.zeros((64, 2)))
    assert bridge.dropouts == 0
