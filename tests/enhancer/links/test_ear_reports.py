import numpy as np
import pytest

from dansf_audio import Audiogram, Layout, Settings, UserError
from dansf_audio.enhancer.links.ear_reports import ReportRelay
from dansf_audio.enhancer.node.exchange import ReportExchange
from dansf_audio.enhancer.plan import Plan
from dansf_audio.fusion.links import Links

NODES = [[0], [1], [2], [3]]
LOSS = {500: 40, 2000: 40}


def plan_for(layout=None, audiogram=None, **settings):
    return Plan(16_000, layout or Layout(NODES), Settings(**settings), audiogram=audiogram)


def test_nothing_is_sent_unless_it_is_needed():
    assert not plan_for().reports.carried


def test_the_wearers_voice_is_reported_along_a_line_and_levels_go_to_the_other_ear_only():
    plan = plan_for(audiogram=Audiogram(LOSS, LOSS), own_voice_db=-10, topology="line")
    expected = {(0, 1): {0: 9}, (1, 0): {1: 9}, (1, 2): {1: 1}, (2, 3): {1: 1}}
    assert plan.reports.carried == expected


def test_a_report_crosses_one_link_in_each_hop():
    plan = plan_for(audiogram=Audiogram(LOSS, LOSS), edges=[(1, 3), (3, 4), (4, 2)])
    relays, heard = [ReportRelay(plan.reports, node) for node in range(4)], []
    for hop in range(1, 6):
        relays[0].reports[0] = np.full(8, hop, np.uint8)
        ReportExchange(plan, Links(plan.graph)).step(relays, 0)
        heard.append(relays[1].reports[0][0])
    assert heard == [0, 0, 1, 2, 3]
    assert plan.reports.delays[0, 1] == 3


def test_one_listeners_voice_is_not_reported_to_another_who_wants_to_hear_it():
    layout = Layout([*NODES, [4]], listeners=[(0, 1), (2, 3)])
    carried = plan_for(layout, own_voice_db=-10).reports.carried
    assert set(carried) == {(0, 1), (1, 0), (2, 3), (3, 2)}


@pytest.mark.parametrize(
    ("layout", "settings", "cure"),
    [
        (Layout([[0, 1]]), {}, "give a left and a right node"),
        (Layout(NODES, listeners=()), {}, "give a left and a right node"),
        (None, {"mode": "local"}, "choose the mode dansf"),
        (None, {"link_delay_ms": 50, "lookahead_ms": 5}, "lower link_delay_ms"),
        (None, {"target": "nearest"}, "leave one of them out"),
        (None, {"edges": [(1, 3), (3, 2), (3, 4)]}, "node1 and node2: add that edge"),
        (Layout(NODES[:2], positions=[(0, 0, 0), (0, 1.5, 0)]), {}, "1.50 m apart"),
    ],
)
def test_own_voice_is_refused_without_two_linked_ears(layout, settings, cure):
    with pytest.raises(UserError, match=cure):
        plan_for(layout, own_voice_db=-10, **settings)
