"""A sweep's results together: summary.csv, a page with a plot, and summary.json."""

import csv
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from dansf_audio import __version__
from dansf_audio.errors import UserError
from dansf_audio.evaluation.comparison import UNPROCESSED
from dansf_audio.evaluation.page import load_template
from dansf_audio.evaluation.results import Results, mean_figures, table
from dansf_audio.evaluation.run import PAGE
from dansf_audio.evaluation.summary_plot import MOST_ROWS, Point, draw_sweep
from dansf_audio.evaluation.sweep import SweepJob
from dansf_audio.io.atomic import atomic_folder, refuse_existing
from dansf_audio.io.audio_files import file_digest
from dansf_audio.reports.report import read_report, write_report

TABLE, SUMMARY_PAGE, INDEX = "summary.csv", "summary.html", "summary.json"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


class Run(NamedTuple):
    """A job that has results."""

    job: SweepJob
    results: Results


def check_summary(out: Path, jobs: Sequence[SweepJob], *, overwrite: bool) -> None:
    """Refuse to replace a summary that was edited, or that has rows which the new one lacks."""
    index = read_report(out, INDEX)
    runs, digests = index.get("runs"), index.get("outputs")
    if overwrite or not (isinstance(runs, list) and isinstance(digests, dict)):
        refuse_existing([out / name for name in (TABLE, SUMMARY_PAGE, INDEX)], overwrite=overwrite)
        return
    changed = [
        out / name
        for name in (TABLE, SUMMARY_PAGE)
        if not (out / name).is_file() or digests.get(name) != file_digest(out / name)
    ]
    refuse_existing(changed, overwrite=False)
    if not set(map(str, runs)) <= {_place(job, out) for job in jobs}:
        raise UserError(
            f"{out / TABLE} is of another sweep: add --overwrite to replace it, "
            "or choose another --out"
        )


def write_summary(out: Path, runs: Sequence[Run], failures: Sequence[str]) -> None:
    """Write the files, after `check_summary`. failures: a line for each job with no results"""
    rows = [row for run in runs for row in _rows(run, out)]
    header = list(dict.fromkeys(key for row in rows for key in row if key != "folder"))
    html = _render(out, runs, failures)
    with atomic_folder(out, overwrite=True) as draft:
        with (draft / TABLE).open("w", -1, "utf-8", "backslashreplace", newline="") as file:
            writer = csv.DictWriter(file, [*header, "folder"])
            writer.writeheader()
            writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)
        (draft / SUMMARY_PAGE).write_text(html, "utf-8", "backslashreplace")
        outputs = {name: file_digest(draft / name) for name in (TABLE, SUMMARY_PAGE)}
        places = [_place(run.job, out) for run in runs]
        write_report(draft / INDEX, {"runs": places, "outputs": outputs})


def means(runs: Sequence[Run]) -> list[Results]:
    """Entries for `table`: each setting's means over the inputs, or else each input's."""
    groups = defaultdict(list)
    for run in _comparable(runs):
        groups[run.job.variation.label or run.job.input.label].append(run.results["mean"])
    return [
        {
            "name": name,
            "figures": {version: mean_figures([m[version] for m in each]) for version in each[0]},
        }
        for name, each in groups.items()
    ]


def caveats(runs: Sequence[Run]) -> list[str]:
    """What a reader of the means must know."""
    lines, targets = [], defaultdict(set)
    for run in runs:
        targets[run.job.input].add(run.results["target"])
    if any(len(kinds) > 1 for kinds in targets.values()):
        lines.append(
            "some settings are scored against the early target and some against the reverberant "
            "one, so only their SNR gains can be compared: add --dereverb or --no-dereverb"
        )
    if len(_comparable(runs)) < len(runs):
        lines.append("the means leave out the inputs that failed with some setting")
    return lines


def _comparable(runs: Sequence[Run]) -> list[Run]:
    """The runs of the inputs that have results for every setting, or else all runs."""
    done = defaultdict(set)
    for run in runs:
        done[run.job.input].add(run.job.variation.label)
    settings = set().union(*done.values())
    return [run for run in runs if done[run.job.input] == settings] or list(runs)


def _rows(run: Run, out: Path) -> Iterator[dict[str, Any]]:
    job, results = run
    listeners = {ear: each for each in results["listeners"] for ear in each["nodes"]}
    for version in results["mean"]:
        for node in results["nodes"]:
            name = node["name"]
            sent = [link["kbps"] for link in results["links"] if link["from"] == name]
            figures = dict(node["figures"][version])
            if "snr_db" in figures:  # a room's key of that name may be varied
                figures["input_snr_db"] = node["figures"][UNPROCESSED]["snr_db"]
                figures["output_snr_db"] = figures.pop("snr_db")
            yield {
                "input": job.input.label,
                "setting": job.variation.label,
                **job.variation.values,
                "mode": version,
                "node": name,
                "scored_against": results["target"],
                **figures,
                **(listeners[name]["figures"].get(version, {}) if name in listeners else {}),
                "actual_lookahead_ms": results["lookahead_ms"].get(version),
                "sent_kbps": max(sent, default=0) if version == "dansf" else None,
                "folder": _place(job, out),
            }


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    is_formula = value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    return f"'{value}" if is_formula else value


def _place(job: SweepJob, out: Path) -> str:
    return job.folder.relative_to(out).as_posix()


def _render(out: Path, runs: Sequence[Run], failures: Sequence[str]) -> str:
    keys = list(runs[0].job.variation.values)
    points = []
    for job, results in _comparable(runs):
        values = job.variation.values or {"input": job.input.label}
        first, *others = values.items()
        row = " ".join(f"{key}={value}" for key, value in others)
        points.append(Point(row, first[1], results["mean"]))
    return load_template("summary.html").render(
        keys=keys,
        n_inputs=len({run.job.input for run in runs}),
        n_settings=len({run.job.variation.label for run in runs}),
        warnings=[*failures, *caveats(runs)],
        plot=draw_sweep(points, keys[0] if keys else "input"),
        rows_left_out=max(len({point.row for point in points}) - MOST_ROWS, 0),
        means=table(means(runs)),
        runs=[
            {
                "input": job.input.label,
                "setting": job.variation.label,
                "link": quote(os.fsencode(f"./{_place(job, out)}/{PAGE}")),
                "warnings": results["warnings"],
            }
            for job, results in runs
        ],
        version=__version__,
    )
