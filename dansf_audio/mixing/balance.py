"""The sum of finished tracks, in which everyone has the same level and is heard once."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dansf_audio.io.audio_files import AudioFile, Block
from dansf_audio.io.formats.decoder import stack
from dansf_audio.mixing.activity import find_activity, widen
from dansf_audio.mixing.analysis import Mask, analyse, hop_samples
from dansf_audio.mixing.levelling import level_tracks
from dansf_audio.mixing.selection import select_tracks

# From which correlation two tracks hold the same sound. Tracks with a talker each are seldom
# copies, and the others nearly always are.
_LIKENESS_WITH_TURNS, _LIKENESS = 0.45, 0.35
_AROUND_TURNS_S = 0.3


class Balance:
    """Reads the tracks once to choose their gains, and then as often as `blocks` is called.

    paths: mono files of one rate and length, each named after its node or talker
    report: of the run that wrote them
    speech_level_db: the K-weighted level of everyone in the sum, or None if nobody speaks
    has_music: whether any track was passed through, and so keeps one gain throughout
    """

    def __init__(self, paths: Sequence[Path], report: Mapping[str, Any]) -> None:
        passed = report.get("passed_through") or ()
        self._talkers = [AudioFile(path) for path in paths if path.stem not in passed]
        self._music = [AudioFile(path) for path in paths if path.stem in passed]
        self._music_gains = [_music_gain(file.path.stem, report) for file in self._music]
        self.sample_rate: int = report["sample_rate"]
        self.has_music = bool(self._music)
        self.speech_level_db: float | None = None
        self._gains: np.ndarray = np.zeros((0, 0))
        if self._talkers:
            self._choose_gains(report.get("turns"))

    def blocks(self) -> Iterator[Block]:
        """The sum, as (samples, 1)."""
        hop, start = hop_samples(self.sample_rate), 0
        for block in self._read([*self._talkers, *self._music]):
            total = block[:, len(self._talkers) :] @ np.array(self._music_gains, np.float32)
            places = (start + np.arange(len(block))) / hop
            frames = np.arange(int(places[0]), int(places[-1]) + 2)
            for track, gains in enumerate(self._gains.T):
                total += block[:, track] * np.interp(places, frames, gains[frames])
            start += len(block)
            yield total[:, None]

    def _choose_gains(self, turns: Sequence[Mapping[str, Any]] | None) -> None:
        likeness = _LIKENESS if turns is None else _LIKENESS_WITH_TURNS
        frames = analyse(self._read(self._talkers), self.sample_rate, len(self._talkers), likeness)
        activities = [
            find_activity(power, voiced, self._in_turns(file.path.stem, turns, len(power)))
            for file, power, voiced in zip(
                self._talkers, frames.power.T, frames.voiced.T, strict=True
            )
        ]
        selected = select_tracks(frames, activities)
        gains, self.speech_level_db = level_tracks(frames.power, activities, selected)
        self._gains = np.concatenate([gains, gains[-1:]])  # for the samples after the last frame

    def _in_turns(
        self, name: str, turns: Sequence[Mapping[str, Any]] | None, n_frames: int
    ) -> Mask:
        """(frames,): where a track's own talker speaks, or everywhere if that is not known."""
        within = np.full(n_frames, not turns)
        frame_rate = self.sample_rate / hop_samples(self.sample_rate)
        for turn in turns or ():
            if turn["node"] == name:
                within[int(turn["start_s"] * frame_rate) : int(turn["end_s"] * frame_rate)] = True
        return widen(within, _AROUND_TURNS_S)

    def _read(self, files: Sequence[AudioFile]) -> Iterator[Block]:
        return stack([file.blocks() for file in files], [1] * len(files), self.sample_rate)


def _music_gain(name: str, report: Mapping[str, Any]) -> float:
    """1, or a half for each side of a stereo file of music, which makes their sum its downmix."""
    channels = {node["name"]: node["channels"][0] for node in report.get("nodes", ())}
    passed = {channels.get(each) for each in report["passed_through"]}
    for file in report.get("inputs", ()):
        own = set(file["channels"])
        if len(own) == 2 and own <= passed and channels.get(name) in own:
            return 0.5
    return 1.0
