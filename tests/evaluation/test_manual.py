"""docs/bench.md runs as it is written, on made-up responses, and for a shorter time."""

import csv
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import soundfile

from dansf_audio.reports import metrics

PAGE = (Path(__file__).parents[2] / "docs/bench.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_page_leads_from_responses_and_a_problem_to_a_table(cli, capsys, monkeypatch):
    monkeypatch.setattr(metrics, "has_pesq", lambda: False)
    monkeypatch.setattr(sys, "path", [*sys.path])
    rng = np.random.default_rng(0)
    for name, delays in ("front", [30, 31, 30, 31]), ("side", [20, 20, 50, 50]):
        taps = 0.005 * rng.standard_normal((9600, 4)) * np.exp(-np.arange(9600) / 900)[:, None]
        taps[delays, range(4)] = 0.5
        soundfile.write(f"{name}.wav", taps, 48_000, "PCM_24")
    problem, program = blocks("python")
    Path("lab.toml").write_text(blocks("toml")[0].replace("duration_s = 10", "duration_s = 1.5"))
    Path("mine.py").write_text(problem)
    for line in "".join(blocks("sh")).splitlines():
        done = cli(*shlex.split(line)[1:])
        assert done.status == 0, done

    table = rows("out/summary.csv")
    assert len(table) == 3 * 2 * 4 * 2
    assert {row["scored_against"] for row in table} == {"early"}
    columns = re.search(r"\| `summary.csv` \|(.*)", PAGE)[1]
    assert set(re.findall(r"`(\w+)`", columns)) < table[0].keys()
    left = {
        (row["problem"], row["snr_db"], row["mode"]): row for row in table if row["node"] == "node1"
    }
    own, built_in = (left[name, "5", "dansf"] for name in ("mine.py:WeightedWiener", "mmse"))
    assert float(own["spatial_snr_gain_db"]) > 2
    assert own["spatial_snr_gain_db"] != built_in["spatial_snr_gain_db"]
    assert all(row["snr_gain_db"] and row["estoi"] for row in rows("again/summary.csv"))

    names = {}
    exec(program, names)
    del sys.modules["mine"]
    printed = float(re.search(r"si_sdr_db=([-\d.]+)", capsys.readouterr().out)[1])
    assert abs(printed - float(own["si_sdr_db"])) < 0.05
    assert names["filters"].shape[1:] == (4, 2)
