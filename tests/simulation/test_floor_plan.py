from xml.etree import ElementTree

import numpy as np
import pytest

from dansf_audio.simulation.floor_plan import floor_plan
from dansf_audio.simulation.geometry import Geometry
from dansf_audio.simulation.labels import place_labels


def labels(svg):
    texts = ElementTree.fromstring(svg).findall("{*}text")
    return {text.text: (float(text.get("x")), float(text.get("y"))) for text in texts}


def test_names_stay_text_and_y_points_up(make_room):
    talkers = [
        {"name": "<script>a & b</script>", "position": [1, 1, 1]},
        {"name": "$x^2$ 話者", "position": [7, 5, 1]},
    ]
    svg = floor_plan(Geometry(make_room(talkers=talkers, noises=[{"name": "hum"}])))
    found = labels(svg)
    near, far = (found[talker["name"]] for talker in talkers)
    assert "<script>" not in svg
    assert near[0] < found["listener"][0] < far[0]
    assert near[1] > found["listener"][1] > far[1]
    assert "diffuse noise: hum" in found


def test_each_link_is_drawn(make_room):
    geometry = Geometry(make_room(devices=[{"position": [2, 2, 1]}]))
    lines = [floor_plan(geometry, links).count("<polyline") for links in ([], [([0], [2, 3])])]
    assert lines[1] == lines[0] + 1


def test_names_in_a_crowd_move_apart_and_keep_a_line_to_their_marks():
    marks = np.c_[np.random.default_rng(0).uniform(280, 360, (14, 2)), np.full(14, 8)]
    size, sheet = np.array([90, 16]), np.array([[0, 0], [640, 640]])
    placed = place_labels(marks, np.tile(size, (14, 1)), np.zeros((0, 2)), sheet, sheet)
    centres = np.array([label.centre for label in placed])
    assert (np.abs(centres[:, None] - centres) < size).all(axis=-1).sum() == 14
    assert not (np.abs(centres[:, None] - marks[:, :2]) < size / 2 + 8).all(axis=-1).any()
    for mark, label in zip(marks, placed, strict=True):
        gap = np.maximum(np.abs(label.centre - mark[:2]) - size / 2, 0).max()
        assert gap < 11 or np.linalg.norm(label.leader[0] - mark[:2]) == pytest.approx(8)
