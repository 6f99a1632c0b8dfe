"""What `evaluate` prints: the tables of one evaluation, or the progress and means of a sweep."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from dansf_audio.batch.job import Event, Job, Notice, Outcome
from dansf_audio.cli.enhance_view import BatchView
from dansf_audio.cli.terminal import print_table, say, warn
from dansf_audio.evaluation.hearing import has_pyclarity
from dansf_audio.evaluation.rates import rate_table
from dansf_audio.evaluation.results import COLUMNS, Results, table
from dansf_audio.evaluation.summary import SUMMARY_PAGE, TABLE, Run, caveats, means, write_summary
from dansf_audio.evaluation.sweep import SweepJob
from dansf_audio.io.flags import Flags
from dansf_audio.io.text import printable
from dansf_audio.reports import metrics

_MOST_GROUPS = 24  # beyond which the means are left to the page


def print_results(results: Results) -> None:
    mean = [{"name": "mean", "figures": results["mean"]}] if len(results["nodes"]) > 1 else []
    _print_figures("node", results["nodes"] + mean)
    _print_figures("cue errors", results["listeners"])
    if results["rates"]:
        print_table(*rate_table(results["rates"]["points"]))
        print()
    if links := results["links"]:
        sent, raw = (sum(link[key] for link in links) for key in ("sent_numbers", "raw_numbers"))
        lookahead_ms, kbps = results["lookahead_ms"]["dansf"], max(link["kbps"] for link in links)
        print(
            f"DANSF sends {sent / max(raw, 1):.0%} of the raw audio's numbers, at up to "
            f"{kbps:.0f} kbit/s per link. Its look-ahead is "
            f"{'unlimited' if lookahead_ms is None else f'{lookahead_ms:.1f} ms'}."
        )
    if results["target"] == "early":
        say("Scores are against the early target, so removing late reverberation counts as gain.")
    _say_what_is_missing(results)


class SweepView:
    """Prints the jobs' events as `enhance` does, and the means at the end."""

    def __init__(
        self, jobs: Sequence[SweepJob], advance: Callable[[float], None], flags: Flags
    ) -> None:
        self._jobs = jobs
        self._labels = [f"{job.input.label} {job.variation.label}".strip() for job in jobs]
        named = [
            Job(replace(job.input, label=label), job.folder)
            for job, label in zip(jobs, self._labels, strict=True)
        ]
        self._batch_view = BatchView(named, advance, flags)
        self._outcomes: dict[int, Outcome] = {}
        self._said: set[tuple[str, str]] = set()

    def show(self, index: int, event: Event) -> None:
        if isinstance(event, Notice) and not self._is_new(index, event.text):
            return
        if isinstance(event, Outcome):
            self._outcomes[index] = event
            lines = event.report.get("warnings", ())
            new = [line for line in lines if self._is_new(index, line)]
            event = event._replace(report={"warnings": new})
        self._batch_view.show(index, event)

    def conclude(self, out: Path) -> int:
        """Write and print the summary, and return the exit status."""
        outcomes = [self._outcomes[index] for index in range(len(self._jobs))]
        ended = list(zip(self._jobs, self._labels, outcomes, strict=True))
        runs = [Run(job, dict(outcome.report)) for job, _, outcome in ended if not outcome.error]
        failures = [f"{label}: {outcome.error}" for _, label, outcome in ended if outcome.error]
        states = Counter(outcome.state for outcome in outcomes)
        if runs:
            write_summary(out, runs, failures)
            if len(entries := means(runs)) <= _MOST_GROUPS:
                _print_figures("setting" if runs[0].job.variation.values else "input", entries)
            for line in caveats(runs):
                warn(line)
            _say_what_is_missing(runs[0].results)
        counts = f"{states['enhanced']} evaluated, {states['skipped']} skipped as finished"
        written = f" Wrote {out / TABLE}. Open {out / SUMMARY_PAGE} for the plot" if runs else ""
        print(printable(f"{counts}, {len(failures)} failed.{written}"))
        if failures and len(ended) > 1:
            failed = [label for _, label, outcome in ended if outcome.error]
            names = ", ".join([*failed[:5], "..."] if len(failed) > 5 else failed)
            say(f"error: {len(failed)} of {len(ended)} runs failed: {names}")
        return 1 if states["failed"] else 2 if states["refused"] else 0

    def _is_new(self, index: int, line: str) -> bool:
        """Whether this has not yet been said of the job's input, under any setting."""
        said = self._jobs[index].input.label, line
        is_new = said not in self._said
        self._said.add(said)
        return is_new


def _print_figures(kind: str, entries: Sequence[Results]) -> None:
    """The changes of level get a table of their own, so that each fits a terminal."""
    levels = [key for key in COLUMNS if key.endswith("_change_db")]
    for keys in ([key for key in COLUMNS if key not in levels], levels):
        columns, groups = table(entries, keys)
        if columns:
            header = [kind, "version", *(f"{each.title} {each.unit}".strip() for each in columns)]
            rows = [
                ["" if k else name, title, *cells]
                for name, versions in groups
                for k, (title, cells) in enumerate(versions)
            ]
            print_table(header, rows, left=2)
            print()


def _say_what_is_missing(results: Results) -> None:
    if results["audiogram"]:
        say("The unprocessed version and the target have the same fitting as the outputs.")
    if results["target"] is None:
        say("These are only changes of level. For scores, give --reference or --speech.")
        return
    if not metrics.has_pesq():
        say("PESQ is left out: it needs the optional extra `pesq`.")
    if results["audiogram"] and not has_pyclarity():
        say("HASPI and HASQI are left out: they need the optional extra `hearing`.")
