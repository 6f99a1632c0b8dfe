"""Run an input through every mode, and write evaluation.json and evaluation.html."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from dansf_audio import __version__
from dansf_audio.evaluation.comparison import MODES, process, unprocessed
from dansf_audio.evaluation.fitting import fit_baseline
from dansf_audio.evaluation.loading import EvaluationInput
from dansf_audio.evaluation.page import render_page
from dansf_audio.evaluation.results import Results, measure
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.reports.report import write_report


def write_evaluation(
    loaded: EvaluationInput,
    figures: Path,
    page: Path,
    *,
    overwrite: bool,
    progress: Callable[[float], None],
) -> Results:
    """Run every mode, and write both files atomically. They must share a folder."""
    recording, audiogram = loaded.recording, loaded.audiogram
    with atomic_folder(page.parent, overwrite=overwrite) as draft:
        baseline = unprocessed(recording)
        if audiogram is not None:
            recording, baseline = fit_baseline(recording, loaded.settings, audiogram)
        versions = [baseline]

        def advance(share: float) -> None:
            """Report the current step's share: each mode is a step, and scoring is the last."""
            progress((len(versions) - 1 + share) / (len(MODES) + 1))

        for mode in MODES:
            settings = loaded.settings.model_copy(update={"mode": mode})
            versions.append(process(recording, settings, advance, audiogram=audiogram))
        results = {
            "input": loaded.label,
            "room": loaded.room,
            "settings": loaded.settings.model_dump(mode="json"),
            "target": loaded.target_kind,
            "audiogram": audiogram and asdict(audiogram),
            "align": loaded.clocks is not None,
            "clocks": loaded.clocks,
            **measure(recording, versions, loaded.listener_names, advance),
            "warnings": loaded.warnings,
        }
        sounds = {version.name: version.output for version in versions}
        if recording.target is not None:
            sounds["target"] = recording.target
        html = render_page(results | {"version": __version__}, sounds, loaded.floor_plan)
        (draft / page.name).write_text(html, "utf-8", "backslashreplace")
        write_report(draft / figures.name, results)
    return results
