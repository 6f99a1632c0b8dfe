"""`enhance --mix`: a job's mix, and the copies of its videos that have the mix as their sound."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from dansf_audio.errors import UserError
from dansf_audio.inputs.options import JobOptions
from dansf_audio.inputs.source import Source
from dansf_audio.io.output_formats import OUTPUT_FORMATS
from dansf_audio.io.takes import Take, TakeReader

if TYPE_CHECKING:
    from dansf_audio.mixing.videos import Video

MIX = "mix"
DEFAULT_LUFS, LEAST_LUFS, MOST_LUFS = -16.0, -40.0, -10.0


def mix_loudness(mix: bool, loudness: float | None) -> float | None:
    """The loudness that `--mix` and `--loudness` ask for, or None for no mix."""
    if loudness is None:
        return DEFAULT_LUFS if mix else None
    if not mix:
        raise UserError("--loudness is that of the mix: add --mix, or leave it out")
    if not LEAST_LUFS <= loudness <= MOST_LUFS:
        raise UserError(
            f"--loudness {loudness:g} is out of range: give {LEAST_LUFS:g} to {MOST_LUFS:g} LUFS, "
            f"such as {DEFAULT_LUFS:g} for a podcast or -23 for broadcast"
        )
    return loudness


class _TakeVideo(NamedTuple):
    """A video, which is the file numbered `part` of the take's track numbered `device`."""

    video: "Video"
    device: int
    part: int


class MixFiles:
    """The files that `--mix` adds to a job's results. `names` is empty without that option."""

    def __init__(self, source: Source, options: JobOptions) -> None:
        self._source, self._target_lufs = source, options.mix_lufs
        self._form = OUTPUT_FORMATS[options.output_format]
        self._videos: dict[str, _TakeVideo] = {}
        self.names: list[str] = []
        if options.mix_lufs is None:
            return
        if options.audiogram is not None:
            raise UserError("--mix would undo the levels that --audiogram fits: give one of them")
        if MIX in map(str.casefold, source.layout.names):
            raise UserError(f"--mix writes a file {MIX}, as a node would: give it another name")
        videos = _find_videos(source.reader)
        for number, each in enumerate(videos, 1):
            stem = MIX if len(videos) == 1 else f"{MIX}-{number}"
            self._videos[stem + each.video.suffix] = each
        self.names = [MIX + self._form.suffix, *self._videos]

    def write(
        self,
        folder: Path,
        outputs: Mapping[str, list[int]],
        reader: TakeReader,
        report: dict[str, Any],
    ) -> list[str]:
        """Mix the floating-point tracks in the folder. Returns the names of the files written.

        outputs: the nodes in each file, by its stem
        reader: what the run read, which is aligned if the options ask
        report: of the run; it gets the key `mix`, and warnings
        """
        if self._target_lufs is None:
            return []
        from dansf_audio.mixing.balance import Balance
        from dansf_audio.mixing.mastering import write_mix
        from dansf_audio.mixing.soundtrack import write_video
        from dansf_audio.mixing.videos import CannotCopy

        tracks = [folder / f"{stem}.wav" for stem, nodes in outputs.items() if len(nodes) == 1]
        mix, metadata = folder / self.names[0], reader.metadata
        if metadata.track_names:
            metadata = replace(metadata, track_names=(MIX,))
        balance = Balance(tracks, report)
        measured, warnings = write_mix(mix, balance, self._target_lufs, self._form.bits, metadata)
        videos = []
        for name, each in self._videos.items():
            path, original = folder / name, each.video.file.path
            try:
                sound = write_video(path, each.video, mix, *self._timing(each, reader, report))
            except CannotCopy as error:
                path.unlink(missing_ok=True)
                warnings.append(
                    f"{original.name} has a picture that cannot be copied ({error}): "
                    f"convert it to MP4, or add {mix.name} to it in an editor"
                )
            else:
                videos.append({"file": name, "input": str(original), **sound._asdict()})
        report["mix"] = {"file": mix.name, **measured._asdict(), "videos": videos}
        report["warnings"] += warnings
        return [mix.name, *(video["file"] for video in videos)]

    def _timing(
        self, video: _TakeVideo, reader: TakeReader, report: Mapping[str, Any]
    ) -> tuple[float, float]:
        """The sample of the mix at which a video's sound begins, and the speed of its clock."""
        take, clocks = self._source.reader, report.get("clocks")
        assert isinstance(take, Take)
        speed = 1 + 1e-6 * clocks[video.device]["clock_ppm"] if clocks else 1.0
        start = reader.spans()[self._source.devices[video.device][0], 0]
        earlier = take.tracks[video.device][: video.part]
        earlier_s = sum((file.n_samples or 0) / file.sample_rate for file in earlier)
        return start + earlier_s * take.sample_rate / speed, speed


def _find_videos(reader: TakeReader) -> list[_TakeVideo]:
    from dansf_audio.mixing.videos import find_video

    return [
        _TakeVideo(video, device, part)
        for device, files in enumerate(reader.tracks if isinstance(reader, Take) else ())
        for part, file in enumerate(files)
        if (video := find_video(file)) is not None
    ]
