import numpy as np
import pyroomacoustics
import pytest
from scipy.signal import butter, coherence, sosfilt

from dansf_audio.errors import UserError
from dansf_audio.simulation import responses
from dansf_audio.simulation.diffuse import DiffuseField
from dansf_audio.simulation.receivers import OpenArray, Receiver, SphereHead, unit_vectors
from dansf_audio.simulation.responses import LEAD_S, high_pass, static_response, trace_images
from dansf_audio.simulation.shoebox import SURFACES, Shoebox, rt60_range

RATE = 16_000
SIZE = (7.0, 5.0, 3.0)
SOURCE = (2.1, 3.3, 1.4)
MICROPHONE = Receiver(OpenArray(np.zeros((1, 3))), (4.9, 1.8, 1.1))


def response(box):
    field, rng = DiffuseField([MICROPHONE], RATE), np.random.default_rng(0)
    return high_pass(static_response(box, np.array(SOURCE), [MICROPHONE], field, rng), RATE)[0]


def band(signal, low, high):
    return sosfilt(butter(4, (low, high), "bandpass", fs=RATE, output="sos"), signal)


def test_the_direct_sound_has_the_delay_and_level_of_its_distance():
    heard = response(Shoebox.from_rt60(SIZE, 0))
    distance = np.linalg.norm(np.subtract(SOURCE, MICROPHONE.position))
    assert heard.argmax() == round(RATE * (distance / 343 + LEAD_S))
    assert abs(np.fft.rfft(heard, RATE)[1000]) == pytest.approx(1 / distance, rel=0.01)


@pytest.mark.parametrize("rt60_s", [0.25, 0.6, 1.5])
def test_the_decay_has_the_rt60_that_was_asked_for(rt60_s):
    octave = band(response(Shoebox.from_rt60(SIZE, rt60_s)), 700, 1400)
    measured = pyroomacoustics.experimental.measure_rt60(octave, RATE, decay_db=30)
    assert measured == pytest.approx(rt60_s, rel=0.15)


def test_traced_reflections_equal_those_of_pyroomacoustics():
    box = Shoebox.from_materials(SIZE, dict.fromkeys(SURFACES, 0.3), order=3)
    start, taps = trace_images(box, box.images, np.array([SOURCE]), MICROPHONE, np.zeros(1), RATE)
    ours = np.pad(taps[0, 0], (start[0], 0))[round(LEAD_S * RATE) :]
    room = pyroomacoustics.ShoeBox(SIZE, RATE, materials=pyroomacoustics.Material(0.3), max_order=3)
    room.add_source(SOURCE).add_microphone(MICROPHONE.position).compute_rir()
    theirs = room.rir[0][0][pyroomacoustics.constants.get("frac_delay_length") // 2 :]
    ours, theirs = (band(signal[:1000], 300, 3000) for signal in (ours, theirs))
    assert np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs)


def test_the_tail_makes_up_for_the_orders_that_are_not_traced():
    energies = [
        np.sum(band(response(Shoebox.from_rt60(SIZE, 0.5, order)), 500, 4000) ** 2)
        for order in (0, 4, 12)
    ]
    assert np.ptp(10 * np.log10(energies)) < 1


def test_batches_of_images_add_up_to_the_whole(monkeypatch):
    box = Shoebox.from_rt60(SIZE, 0.3)
    whole = response(box)
    monkeypatch.setattr(responses, "BATCH_VALUES", 5000)
    np.testing.assert_allclose(response(box), whole, atol=1e-6)
    assert box.n_images == len(box.images.gains) == 129


def test_responses_do_not_pile_up_near_0_hz():
    spectrum = np.abs(np.fft.rfft(response(Shoebox.from_rt60(SIZE, 0.4, 10)), RATE))
    assert spectrum[:3].max() < 0.2 * spectrum[200:2000].mean()


def test_the_stated_range_of_rt60_is_the_range_that_is_taken():
    shortest, longest = rt60_range(SIZE)
    for rt60_s in (shortest, longest):
        assert Shoebox.from_rt60(SIZE, rt60_s).mid_rt60_s == pytest.approx(rt60_s)
    for rt60_s in (shortest - 0.01, longest + 0.01):
        with pytest.raises(UserError, match=f"give {shortest:g} to {longest:g} s"):
            Shoebox.from_rt60(SIZE, rt60_s)


def test_a_sphere_has_the_known_delay_and_shadow():
    side = unit_vectors(np.pi / 2, 0.0)
    left, right = SphereHead().spectra(side, RATE, 1600)  # bins of 10 Hz
    low_frequency_itd = np.angle(left[5] / right[5]) / (2 * np.pi * 50)
    assert low_frequency_itd == pytest.approx(3 * 0.0875 / 343, rel=0.02)
    assert abs(left[5]) == pytest.approx(1, abs=0.01)
    assert abs(left[700]) == pytest.approx(2, abs=0.1)  # pressure doubles on a large obstacle
    left, right = SphereHead().spectra(unit_vectors(np.pi / 3, 0.0), RATE, 1600)
    assert 20 * np.log10(abs(left[400] / right[400])) > 8


def test_diffuse_noise_has_the_coherence_of_an_isotropic_field():
    pair = Receiver(OpenArray(np.array([[0, 0, 0], [0.1, 0, 0]])), (1, 1, 1))
    noise = np.random.default_rng(1).standard_normal((2, 10 * RATE))
    spread = DiffuseField([pair], RATE).spread(noise)
    frequencies, measured = coherence(*spread, RATE, nperseg=128)
    expected = np.sinc(2 * frequencies * 0.1 / 343) ** 2
    np.testing.assert_allclose(measured[1:], expected[1:], atol=0.05)
    np.testing.assert_allclose(spread.std(axis=1), 1, atol=0.02)
