"""What `enhance` prints while its jobs run, and at the end."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dansf_audio.batch.job import Compiling, DefaultSplit, Event, Job, Notice, Outcome
from dansf_audio.cli.options import describe_split
from dansf_audio.cli.terminal import print_table, say, say_compiling, warn
from dansf_audio.io.channels import format_channels
from dansf_audio.io.flags import Flags
from dansf_audio.io.text import printable

_MOST_ROWS = 20  # beyond which the summary lists only what failed
_SCORES = {"si_sdr_db": ("SI-SDR dB", ".1f"), "estoi": ("ESTOI", ".3f"), "pesq": ("PESQ", ".2f")}


class BatchView:
    """Prints the jobs' events as they come, and a summary at the end."""

    def __init__(self, jobs: Sequence[Job], advance: Callable[[float], None], flags: Flags) -> None:
        self._jobs, self._advance, self._flags = jobs, advance, flags
        sizes = [job.size + 1 for job in jobs]
        total = sum(sizes)
        self._weights = [size / total for size in sizes]
        self._shares, self._done = [0.0] * len(jobs), 0.0
        self._outcomes: dict[int, Outcome] = {}
        self._shown: set[Event] = set()

    def show(self, index: int, event: Event) -> None:
        if isinstance(event, Outcome):
            self._end(index, event)
        elif not isinstance(event, Compiling | DefaultSplit | Notice):
            self._move(index, event)
        elif isinstance(event, Notice):
            say(f"{self._jobs[index].input.label}: " * (len(self._jobs) > 1) + event.text)
        elif event not in self._shown:
            self._shown.add(event)
            say_compiling() if isinstance(event, Compiling) else say(describe_split(event.layout))

    @property
    def suggested_options(self) -> str | None:
        """The options with which a single input would keep everyone, if it needs any."""
        return self._outcomes[0].report.get("suggested_options") if len(self._jobs) == 1 else None

    def conclude(self, out: Path, left_out: Sequence[Path], *, mention_studio: bool) -> int:
        """Print the summary, and return the exit status."""
        ended = [(job, self._outcomes[index]) for index, job in enumerate(self._jobs)]
        for job, outcome in ended:
            if not outcome.error and (len(ended) == 1 or "scores" in outcome.report):
                _print_result(job, outcome)
        files = (each for job, each in ended if not (job.input.is_room or job.input.is_pipe))
        if mention_studio and any(outcome.state == "enhanced" for outcome in files):
            say("For the best quality on files, add --config studio. It takes longer.")
        states = Counter(outcome.state for _, outcome in ended)
        if left_out:
            kinds = Counter(path.suffix.lower() or "no suffix" for path in left_out).most_common()
            listed = ", ".join(f"{count} {kind}" for kind, count in kinds[:5])
            count = f"{len(left_out)} file{'s' * (len(left_out) > 1)}"
            print(printable(f"{count} left out as not audio: {listed}{', ...' * (len(kinds) > 5)}"))
        if len(ended) > 1:
            rows = [_row(*pair) for pair in ended if len(ended) <= _MOST_ROWS or pair[1].error]
            if rows:
                print_table(["input", "result", "folder", "seconds", "warnings"], rows, left=3)
                print()
            counts = f"{states['enhanced']} enhanced, {states['skipped']} skipped as finished"
            failed = [job.input.label for job, outcome in ended if outcome.error]
            print(printable(f"{counts}, {len(failed)} failed. Results are in {out}"))
            if failed:
                names = ", ".join(failed[:5]) + ", ..." * (len(failed) > 5)
                say(f"error: {len(failed)} of {len(ended)} inputs failed: {names}")
        return 1 if states["failed"] else 2 if states["refused"] else 0

    def _move(self, index: int, share: float) -> None:
        self._done += (share - self._shares[index]) * self._weights[index]
        self._shares[index] = share
        self._advance(self._done)

    def _end(self, index: int, outcome: Outcome) -> None:
        self._outcomes[index] = outcome
        self._move(index, 1.0)
        label, name = self._jobs[index].input.label, self._jobs[index].input.paths[0].name
        prefix = f"{label}: " if len(self._jobs) > 1 else ""
        if outcome.error:
            error = self._flags.reword(outcome.error)
            say(f"error: {'' if label in error else prefix}{error}")
        for warning in outcome.report["warnings"] if outcome.state == "enhanced" else ():
            named = label.endswith(name) and warning.startswith(f"{name} ")
            warn(label.removesuffix(name) + warning if named else prefix + warning)


def _lookahead(report: Mapping[str, Any]) -> str:
    if report["lookahead_ms"] is None:
        return "unlimited"
    added_ms = report["added_lookahead_ms"]
    return f"{report['lookahead_ms']:.1f} ms" + f" ({added_ms:.1f} for the cap)" * (added_ms > 0)


def _row(job: Job, outcome: Outcome) -> list[object]:
    if outcome.error:
        return [job.input.label, "FAILED", "", "", ""]
    seconds, warnings = outcome.report["duration_s"], outcome.report["warnings"]
    return [job.input.label, outcome.state, job.folder, f"{seconds:.1f}", len(warnings) or ""]


def _print_result(job: Job, outcome: Outcome) -> None:
    report = outcome.report
    header = ["node", "channels", "streams sent", "kbit/s per link", "of raw audio"]
    rows = [_node_row(node, report["links"]) for node in report["nodes"]]
    print_table(header, rows, left=2)
    print()
    if scores := report.get("scores"):
        keys = [key for key in _SCORES if any(each["after"][key] is not None for each in scores)]
        print_table(
            [
                f"before -> after{', early target' * (scores[0].get('target') == 'early')}",
                *(_SCORES[key][0] for key in keys),
            ],
            [[each["name"], *(_change(each, key) for key in keys)] for each in scores],
        )
        print()
    files = f"{job.folder}: {', '.join(report['outputs'])}, report.json"
    if outcome.state == "skipped":
        print(
            printable(f"Skipped, as it is finished with the same input and settings. See {files}")
        )
        return
    print(
        f"{report['duration_s']:.1f} s at {report['sample_rate']} Hz, "
        f"look-ahead {_lookahead(report)}, "
        f"real-time factor {report['real_time_factor']:.3g}"
    )
    if (mix := report.get("mix")) and None not in (mix["loudness_lufs"], mix["true_peak_db"]):
        print(
            f"{mix['file']} is at {mix['loudness_lufs']:.1f} LUFS, "
            f"with true peaks up to {mix['true_peak_db']:.1f} dB"
        )
    print(printable(f"Wrote {files}"))


def _node_row(node: Mapping[str, Any], links: Sequence[Mapping[str, Any]]) -> list[object]:
    """The node's widest link, and all the numbers that it sends as a share of raw audio."""
    own = [link for link in links if link["from"] == node["name"]]
    sent, raw = (sum(link[key] for link in own) for key in ("sent_numbers", "raw_numbers"))
    kbps = max((link.get("kbps", math.nan) for link in own), default=0)  # old reports have none
    return [
        node["name"],
        format_channels(channel - 1 for channel in node["channels"]),
        max((link["streams"] for link in own), default=0),
        "-" if math.isnan(kbps) else f"{kbps:.0f}",
        f"{sent / max(raw, 1):.0%}",
    ]


def _change(scores: Mapping[str, Any], key: str) -> str:
    values = (scores[when][key] for when in ("before", "after"))
    return " -> ".join("-" if value is None else format(value, _SCORES[key][1]) for value in values)
