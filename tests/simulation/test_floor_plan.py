from xml.etree import ElementTree

from dansf_audio.simulation.floor_plan import floor_plan
from dansf_audio.simulation.geometry import Geometry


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
