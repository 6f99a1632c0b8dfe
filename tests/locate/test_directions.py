import pytest

from dansf_audio import Talker
from dansf_audio.locate.directions import mean_and_range_deg, speaking_rows


def test_short_pauses_are_filled_the_short_way_round_and_long_ones_are_not():
    def pause(count):
        return [(Talker(1, 0.0, 0.1),)] * count

    first, second, third = ((Talker(1, azimuth, 0.0),) for azimuth in (176.0, -176.0, -170.0))
    rows = speaking_rows([(), first, *pause(3), second, *pause(6), third])
    assert [row.time_s for row in rows] == [0.1, 0.2, 0.3, 0.4, 0.5, 1.2]
    assert [row.azimuth_deg for row in rows] == [176, 178, 180, -178, -176, -170]
    assert mean_and_range_deg(rows[1:]) == pytest.approx((-177.2, 178.4, -171.2), abs=0.1)
