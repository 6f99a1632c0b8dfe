"""Run an input through every mode, and write the figures, the page and the plot."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

from dansf_audio import __version__
from dansf_audio.evaluation.beams import beam_patterns
from dansf_audio.evaluation.comparison import (
    MODES,
    linearity_warnings,
    mode_settings,
    process,
    unprocessed,
)
from dansf_audio.evaluation.fitting import fit_baseline
from dansf_audio.evaluation.hearing import hearing_figures
from dansf_audio.evaluation.loading import EvaluationInput
from dansf_audio.evaluation.page import render_page
from dansf_audio.evaluation.rates import EXCERPT_S, draw_rates, measure_points, plan_points
from dansf_audio.evaluation.results import Results, measure
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.reports.report import describe_coding_delay, read_report, write_report

FIGURES, PAGE, PLOT = "evaluation.json", "evaluation.html", "quality-against-rate.png"
_POINT_COST = 0.4  # of a run that also filters the parts, for the progress


def write_evaluation(
    loaded: EvaluationInput,
    folder: Path,
    *,
    caps: Sequence[float],
    overwrite: bool,
    progress: Callable[[float], None],
    request: Results | None = None,
) -> Results:
    """Run every mode, and each under `caps` in kbit/s, and write the files atomically.

    request: what decides the results, by which a sweep later knows them as finished
    """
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
        problem = loaded.problem.load() if loaded.problem else None
        run = partial(process, audiogram=audiogram, problem=problem)
        versions = [baseline] + [
            run(recording, mode_settings(settings, mode), step(k), with_spatial=True)
            for k, mode in enumerate(MODES)
        ]
        hearing = partial(hearing_figures, loaded.recording, settings, audiogram)
        results: Results = {
            "input": loaded.label,
            "room": loaded.room,
            "settings": settings.model_dump(mode="json"),
            "problem": loaded.problem and loaded.problem.describe(),
            "target": loaded.target_kind,
            "audiogram": audiogram and asdict(audiogram),
            "align": loaded.clocks is not None,
            "clocks": loaded.clocks,
            **measure(recording, versions, loaded.listener_names, step(len(MODES)), hearing),
            **describe_coding_delay(recording.sample_rate, recording.layout, settings),
            "rates": None,
            "warnings": loaded.warnings + linearity_warnings(versions),
            "request": request,
        }
        if around := loaded.surroundings:
            beams = beam_patterns(around, recording.layout, versions, recording.sample_rate)
            for node, beam in zip(results["nodes"], beams, strict=True):
                node["beam"] = beam
        plot = None
        if points:
            advance = step(n_steps, sweep)
            results["rates"] = measure_points(recording, points, versions, advance, run)
            plot = draw_rates(results["rates"]["points"])
            (draft / PLOT).write_bytes(plot)
        sounds = {version.name: version.output for version in versions}
        if recording.target is not None:
            sounds["target"] = recording.target
        html = render_page(results | {"version": __version__}, sounds, loaded.floor_plan, plot)
        (draft / PAGE).write_text(html, "utf-8", "backslashreplace")
        write_report(draft / FIGURES, results)
    return results
