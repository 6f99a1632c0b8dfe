"""Run an input through every mode, and write the figures, the page and the plot."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

from dansf_audio import __version__
from dansf_audio.evaluation.comparison import MODES, mode_settings, process, unprocessed
from dansf_audio.evaluation.fitting import fit_baseline
from dansf_audio.evaluation.loading import EvaluationInput
from dansf_audio.evaluation.page import render_page
from dansf_audio.evaluation.rates import EXCERPT_S, draw_rates, measure_points, plan_points
from dansf_audio.evaluation.results import Results, measure
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.reports.report import describe_coding_delay, read_report, write_report

FIGURES, PAGE, PLOT = "evaluation.json", "evaluation.html", "quality-against-rate.png"
_POINT_COST = 0.5  # of a run that also filters the components, for the progress


def write_evaluation(
    loaded: EvaluationInput,
    folder: Path,
    *,
    caps: Sequence[float],
    overwrite: bool,
    progress: Callable[[float], None],
) -> Results:
    """Run every mode, and each under `caps` in kbit/s, and write the files atomically."""
    recording, settings, audiogram = loaded.recording, loaded.settings, loaded.audiogram
    points = plan_points(recording, settings, caps)
    excerpt = min(EXCERPT_S * recording.sample_rate / len(recording.mixture), 1)
    # Each mode is a step, and so is scoring. The points of the plot come last.
    n_steps, sweep = len(MODES) + 1, _POINT_COST * excerpt * len(points)

    def step(first: int, length: float = 1) -> Callable[[float], None]:
        return lambda share: progress((first + length * share) / (n_steps + sweep))

    stale = [PLOT] if read_report(folder, FIGURES).get("rates") else []
    with atomic_folder(folder, overwrite=overwrite, stale=stale) as draft:
        baseline = unprocessed(recording)
        if audiogram is not None:
            recording, baseline = fit_baseline(recording, settings, audiogram)
        versions = [baseline] + [
            process(recording, mode_settings(settings, mode), step(k), audiogram=audiogram)
            for k, mode in enumerate(MODES)
        ]
        results: Results = {
            "input": loaded.label,
            "room": loaded.room,
            "settings": settings.model_dump(mode="json"),
            "target": loaded.target_kind,
            "audiogram": audiogram and asdict(audiogram),
            "align": loaded.clocks is not None,
            "clocks": loaded.clocks,
            **measure(recording, versions, loaded.listener_names, step(len(MODES))),
            **describe_coding_delay(recording.sample_rate, recording.layout, settings),
            "rates": None,
            "warnings": loaded.warnings,
        }
        plot = None
        if points:
            advance = step(n_steps, sweep)
            results["rates"] = measure_points(recording, points, versions, audiogram, advance)
            plot = draw_rates(results["rates"]["points"])
            (draft / PLOT).write_bytes(plot)
        sounds = {version.name: version.output for version in versions}
        if recording.target is not None:
            sounds["target"] = recording.target
        html = render_page(results | {"version": __version__}, sounds, loaded.floor_plan, plot)
        (draft / PAGE).write_text(html, "utf-8", "backslashreplace")
        write_report(draft / FIGURES, results)
    return results
