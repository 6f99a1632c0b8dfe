import json

import numpy as np
import pytest

from dansf_audio import Enhancer, Layout, Settings, StudioEnhancer, UserError

TEN_NODES = np.arange(30).reshape(10, 3).tolist()


def widths(settings):
    return {link.streams for link in Enhancer(8000, TEN_NODES, settings).traffic()}


@pytest.mark.parametrize(
    ("keys", "expected"), [({}, {1}), ({"streams": 2}, {2}), ({"target": "nearest"}, {2})], ids=str
)
def test_dumped_settings_give_the_same_links(keys, expected):
    settings = Settings(**keys)
    again = Settings(**json.loads(settings.model_dump_json()))
    assert again == settings
    assert widths(again) == widths(settings) == expected


def test_settings_that_give_other_links_are_not_equal():
    assert Settings(streams=2) != Settings()


@pytest.mark.parametrize(
    ("keys", "memory_s"), [({}, 8), ({"memory_s": 5}, 5), ({"memory_s": 3, "whole_take": True}, 3)]
)
def test_dumped_settings_give_the_same_whole_take_memory(keys, memory_s):
    for settings in (Settings(**keys), Settings(**Settings(**keys).model_dump())):
        assert StudioEnhancer(8000, [[0]], settings).settings.memory_s == memory_s


@pytest.mark.parametrize("target", ["nearest", "front"])
def test_a_direction_overrides_the_target_entirely(target):
    layout = Layout([[0, 1, 2], [3, 4, 5]], positions=[(0.01 * k, k // 3 / 7, 0) for k in range(6)])
    noise = np.random.default_rng(0).normal(0, 0.1, (4000, 7))
    mixture = noise[:, 1:] + noise[:, :1]
    plain, overridden = (
        Enhancer(8000, layout, Settings(direction_deg=30, **keys)).process(mixture)
        for keys in ({}, {"target": target})
    )
    np.testing.assert_array_equal(overridden, plain)
    assert not Settings(direction_deg=30, target=target).has_turns


def test_a_strength_that_is_no_number_is_refused_and_changes_nothing():
    enhancer = Enhancer(8000, [[0]])
    with pytest.raises(UserError, match="from 0 to 1"):
        enhancer.set_strength(float("nan"))
    assert np.isfinite(enhancer.process(np.random.default_rng(0).normal(0, 0.1, (2000, 1)))).all()
