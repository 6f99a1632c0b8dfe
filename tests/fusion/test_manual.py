"""The examples of docs/fusion.md run, and do what the page says."""

import re
from pathlib import Path

import numpy as np

from dansf_audio import fusion

PAGE = (Path(__file__).parents[2] / "docs/fusion.md").read_text(encoding="utf-8")


def test_the_examples(capsys):
    first, *others = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    assert len([line for line in first.splitlines() if line]) <= 20
    names = {}
    exec(first, names)
    assert float(capsys.readouterr().out) < 1e-4

    # The budget only scales the least-squares estimate.
    network, y = names["network"], names["y"]
    for node in range(4):
        wanted = names["block"].describe(node, {"y": y}, None).samples["d"]
        estimate = wanted @ np.linalg.pinv(y) @ y
        scale = min(1, np.sqrt(0.2 * (node + 1) / (estimate**2).sum(axis=0).mean()))
        assert np.allclose(network.output(node), scale * estimate, atol=1e-3)

    for example in others:
        exec(example, names)
    printed = capsys.readouterr().out.strip()
    assert printed.startswith("Assumption 1 fails")
    assert printed in " ".join(PAGE.split())


def test_every_public_name_is_on_the_page():
    assert all(f"`{name}`" in PAGE and getattr(fusion, name) for name in fusion.__all__)
