"""report.json: what a run did, and with what. docs/enhance.md explains the keys."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dansf_audio import __version__
from dansf_audio.io.text import FORMAT
from dansf_audio.layout import Layout
from dansf_audio.reports.turns import describe_turns
from dansf_audio.settings import Settings

if TYPE_CHECKING:
    from dansf_audio.enhancer.streaming import Enhancer, LinkTraffic
    from dansf_audio.enhancer.studio import StudioEnhancer

REPORT = "report.json"
_PROGRAM = "dansf-audio"
_MAX_BYTES = 100_000_000
_OUTPUT_SUFFIXES = (".wav", ".flac", ".rttm", ".mp4", ".mov", ".mkv", ".webm")


def describe_run(
    enhancer: "Enhancer | StudioEnhancer", n_samples: int, seconds: float, warnings: Iterable[str]
) -> dict[str, Any]:
    """The report of an enhancer that processed `n_samples` in `seconds`."""
    rate, names = enhancer.sample_rate, enhancer.layout.names
    report = {
        "sample_rate": rate,
        "frames": n_samples,
        "duration_s": n_samples / rate,
        "settings": enhancer.settings.model_dump(mode="json"),
        "nodes": describe_nodes(enhancer.layout),
        "playback_channels": [column + 1 for column in enhancer.layout.playback],
        "lookahead_samples": enhancer.lookahead,
        "lookahead_ms": enhancer.lookahead and 1000 * enhancer.lookahead / rate,
        "frame_samples": enhancer.frame_samples,
        "real_time_factor": float(f"{seconds * rate / n_samples:.4g}") if n_samples else None,
        "links": describe_links(enhancer.traffic(), names),
        **describe_coding_delay(rate, enhancer.layout, enhancer.settings),
        "warnings": [*warnings, *_warn_of_slow_links(rate, enhancer.layout, enhancer.settings)],
    }
    if enhancer.settings.has_turns:
        report["turns"] = describe_turns(enhancer.turns(), names, n_samples / rate)
    return report


def describe_coding_delay(sample_rate: int, layout: Layout, settings: Settings) -> dict[str, float]:
    """The block that each capped link waits for, and by how much the look-ahead grows."""
    from dansf_audio.enhancer.plan import Plan

    block = added = 0
    if settings.link_kbps is not None:
        capped = Plan(sample_rate, layout, settings)
        free = Plan(sample_rate, layout, settings.model_copy(update={"link_kbps": None}))
        block, added = capped.coding_delay, capped.lookahead - free.lookahead
    return {
        "coding_delay_ms": 1000 * block / sample_rate,
        "added_lookahead_ms": 1000 * added / sample_rate,
    }


def describe_links(traffic: Iterable["LinkTraffic"], names: Sequence[str]) -> list[dict[str, Any]]:
    return [
        {
            "from": names[link.sender],
            "to": names[link.receiver],
            "streams": link.streams,
            "audio_numbers": link.audio_numbers,
            "side_numbers": link.side_numbers,
            "sent_numbers": link.audio_numbers + link.side_numbers,
            "raw_numbers": link.raw_numbers,
            "kbps": round(link.kbps, 2),
        }
        for link in traffic
    ]


def describe_nodes(layout: Layout, suffix: str | None = ".wav") -> list[dict[str, Any]]:
    """suffix: of the nodes' files, or None if they have none"""
    return [
        {"name": name, "channels": [k + 1 for k in node], "file": suffix and name + suffix}
        for name, node in zip(layout.names, layout.nodes, strict=True)
    ]


def write_report(path: Path, report: Mapping[str, Any]) -> None:
    """Write the report as JSON, with the format and the program's version added."""
    stamped = {"format": FORMAT, "program": _PROGRAM, "version": __version__, **report}
    text = json.dumps(stamped, indent=2, ensure_ascii=False, allow_nan=False)
    # The escape for a byte of a file name that is not UTF-8 is JSON's own.
    path.write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def read_report(folder: Path, name: str = REPORT) -> dict[str, Any]:
    """The report in a folder; empty if there is none of this program's. Its format is unchecked."""
    path = folder / name
    try:
        small = path.is_file() and path.stat().st_size < _MAX_BYTES
        report = json.loads(path.read_bytes()) if small else None
    except (OSError, ValueError, RecursionError):
        return {}
    return report if isinstance(report, dict) and report.get("program") == _PROGRAM else {}


def output_names(report: Mapping[str, Any]) -> set[str]:
    """The output files that a report lists. None of them lies outside its folder."""
    try:
        files = (node["file"] or "" for node in report.get("nodes", ()))
        names = {*report.get("outputs", ()), *files}
        return {
            name for name in names if name.endswith(_OUTPUT_SUFFIXES) and Path(name).name == name
        }
    except (AttributeError, KeyError, TypeError):  # edited by hand
        return set()


def _warn_of_slow_links(sample_rate: int, layout: Layout, settings: Settings) -> list[str]:
    from dansf_audio.enhancer.plan import Plan

    if not (settings.link_delay_ms and Plan(sample_rate, layout, settings).links_are_too_slow):
        return []
    return [
        f"streams that take {settings.link_delay_ms:g} ms come too late for this look-ahead, so "
        "each node works alone: raise lookahead_ms, or lower the delay"
    ]
