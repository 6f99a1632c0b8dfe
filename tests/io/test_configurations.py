import re
import tomllib
from pathlib import Path

import pytest

from dansf_audio import Settings, UserError
from dansf_audio.io.configurations import load_settings


def test_built_in_configurations_load_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hearing-aid").mkdir()  # a folder of results
    assert load_settings() == Settings()
    assert load_settings("hearing-aid").lookahead_ms == 5
    assert load_settings("configs/hearing-aid.toml").lookahead_ms == 5
    with pytest.raises(UserError, match="did you mean hearing-aid"):
        load_settings("hearing_aid")


def test_later_layers_win_and_a_topology_replaces_edges(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text("rank = 1\nstreams = 3\nedges = [[1, 2]]")
    assert load_settings(path).edges == ((1, 2),)
    settings = load_settings(path, {"streams": 4}, {"streams": 1, "topology": "line"})
    assert settings == Settings(rank=1, streams=1, topology="line")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lookahead = 5", "did you mean lookahead_ms"),
        ('mask = "clasic"', "did you mean classic"),
        ("keep_noise = true", "not a switch"),
        ("memory_s = nan", "finite"),
        ("streams = 99", "streams is 99"),
        ("null_deg = 90", "needs problem"),
    ],
)
def test_a_wrong_key_is_explained(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(UserError, match=rf"mine\.toml.*{message}"):
        load_settings(tmp_path / "mine.toml")


def test_the_manual_lists_every_key_with_its_default():
    manual = (Path(__file__).parents[2] / "docs/configuration.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", manual.partition("## Keys")[2], re.M))
    assert set(rows) == set(Settings.model_fields)
    for key, default in Settings().model_dump(exclude_none=True).items():
        assert tomllib.loads(f"value = {rows[key].strip('`')}")["value"] == default, key
