"""Whether a rerun skips, replaces or refuses the results in its folder."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from dansf_audio import __version__
from dansf_audio.batch.job import Job
from dansf_audio.errors import UserError
from dansf_audio.io.audio_files import file_digest
from dansf_audio.io.text import check_format
from dansf_audio.reports.report import REPORT, output_names, read_report
from dansf_audio.settings import Settings

# The keys whose default depends on another key, and the properties that give their effect.
_IN_EFFECT = {"dereverb": "dereverberates", "max_attenuation_db": "attenuation_db"}


class Rerun(NamedTuple):
    """What to do with a folder.

    finished: the report, if the results are complete and current
    replace: whether files in the folder may be replaced
    stale: the names of earlier outputs, which are to be removed
    """

    finished: dict[str, Any] | None
    replace: bool
    stale: set[str]


def plan_rerun(
    job: Job, request: Mapping[str, Any], outputs: Sequence[str], *, overwrite: bool
) -> Rerun:
    """Compare the folder with the job, and refuse to replace what cannot be made again.

    request: the keys of the report that decide what the outputs hold
    """
    folder, report = job.folder, read_report(job.folder)
    for name in outputs:
        if name.casefold() in job.protected:
            raise UserError(f"{folder / name} is an input and an output: choose another --out")
    if report and not overwrite:
        check_format(report.get("format"), str(folder / REPORT))
    stale = {name for name in output_names(report) if name.casefold() not in job.protected}
    present = {name for name in {*outputs, *stale} if os.path.lexists(folder / name)}

    conflict = _difference(report, json.loads(json.dumps(request))) if report else None
    if conflict is None:
        known = report.get("outputs")
        for name in sorted(present):
            recorded = known.get(name) if isinstance(known, dict) else None
            if not (folder / name).is_file() or recorded != file_digest(folder / name):
                conflict = f"a {name} that {'has changed since' if recorded else 'no report lists'}"
    if not report and os.path.lexists(folder / REPORT):
        conflict = f"a {REPORT} from elsewhere"
    current = report.get("version") == __version__
    if conflict is None and present >= set(outputs) and (current or not overwrite):
        return Rerun(report, False, stale)
    if conflict is None and present and not (current and present <= set(outputs)):
        conflict = "part of an earlier result"
    if conflict and not overwrite:
        raise UserError(
            f"{folder} holds {conflict}: add --overwrite to replace it, or choose another --out"
        )
    return Rerun(None, overwrite or bool(report), stale)


def _difference(report: Mapping[str, Any], request: Mapping[str, Any]) -> str | None:
    changed = _changed_settings(report.get("settings"), request["settings"])
    if _digests(report) != _digests(request) or None in _digests(request):  # a pipe has none
        # The target decides how a room's talkers are summed, and so its digest.
        return "the results of another input" + " or target" * ("target" in changed)
    changed += [
        key for key in request.keys() - {"inputs", "settings"} if report.get(key) != request[key]
    ]
    return f"results with other settings ({', '.join(sorted(changed))})" if changed else None


def _changed_settings(recorded: Any, wanted: Mapping[str, Any]) -> list[str]:
    """The keys whose effect differs. A key that is newer than the report had its default then."""
    recorded = recorded if isinstance(recorded, dict) else {}
    before = Settings().model_dump(mode="json") | recorded
    same = {key for key, value in wanted.items() if before[key] == value}
    if "auto_streams" not in recorded or "streams" not in same:  # unknown, or named already
        same.add("auto_streams")
    if "dereverb" in recorded:
        old, new = (Settings.model_construct(**keys) for keys in (before, wanted))
        same |= {
            key for key, name in _IN_EFFECT.items() if getattr(old, name) == getattr(new, name)
        }
    elif not wanted["dereverb"]:  # the results are from before there was dereverberation
        same.add("dereverb")
    return [key for key in wanted if key not in same]


def _digests(report: Mapping[str, Any]) -> list[str | None]:
    try:
        return [each["sha256"] for each in report["inputs"]]
    except (KeyError, TypeError):
        return []
