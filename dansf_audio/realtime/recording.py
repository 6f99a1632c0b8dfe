"""Recording a run from ring buffers, in a thread, so that a slow disk never delays the audio."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import NamedTuple

from dansf_audio.dsp.ring import Ring
from dansf_audio.errors import UserError
from dansf_audio.io.failures import describe_failure
from dansf_audio.io.recorder import WavRecorder
from dansf_audio.realtime.threads import Worker

BUFFER_S = 10  # the longest that a disk may stall without a gap in the files
SAVE_EVERY_S = 0.1  # the most that a kill loses
REPORT_EVERY_S = 5.0


class Track(NamedTuple):
    """One WAV file: some columns of a ring whose samples are `delay` behind the input."""

    path: Path
    ring: Ring
    columns: Sequence[int]
    delay: int = 0


def check_outputs(folder: Path, outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse a folder that cannot be written, and an output that is one of the inputs."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise UserError(f"{nearest} is no folder that may be written: choose another --out")
    inputs = [path for path in inputs if path.exists()]
    for path in outputs:
        if path.exists() and any(map(path.samefile, inputs)):
            raise UserError(f"recording would replace the input, {path}: choose another --out")


class Recording(Worker):
    """WAV files in one folder, aligned with the input, of one length, and readable after a kill.

    ready: gives the number of input samples that have their output by now
    stale: an earlier run's files, which are removed once there is audio to replace them with
    first: the first sample that the rings were given; the files are silent before it
    save_report: called every few seconds
    """

    def __init__(
        self,
        tracks: Sequence[Track],
        sample_rate: int,
        ready: Callable[[], int],
        *,
        stale: Sequence[Path] = (),
        first: int = 0,
        save_report: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(self._run)
        self.n_samples = 0
        self.opened = False
        self.report_error: str | None = None
        self._tracks, self._rate, self._ready = tracks, sample_rate, ready
        self._stale, self._first, self._save_report = stale, first, save_report
        self._folder = tracks[0].path.parent
        self._lost = 0  # samples saved as silence, because the disk was a whole ring behind

    @property
    def warnings(self) -> list[str]:
        return [f"the disk stalled: {self._lost / self._rate:.1f} s are silence"] * bool(self._lost)

    def close(self, timeout_s: float | None = None) -> None:
        """Save the rest, however long that takes."""
        super().close(timeout_s)

    def save_report(self) -> None:
        """Write the report. A failure only sets `report_error`, and the recording goes on."""
        if self.opened:
            try:
                self._save_report()
                self.report_error = None
            except Exception as error:  # Windows refuses while any reader has the file open
                self.report_error = describe_failure(error)

    def _run(self) -> None:
        while not self._ready():
            if self._closed.wait(SAVE_EVERY_S / 10) and not self._ready():
                return
        try:
            with ExitStack() as stack:
                files, report_due = self._open(stack), 0.0
                while not self._closed.is_set():
                    self._save(files)
                    if time.monotonic() > report_due:
                        self.save_report()
                        report_due = time.monotonic() + REPORT_EVERY_S
                    self._closed.wait(SAVE_EVERY_S)
                self._save(files)
        except OSError as error:
            raise OSError(
                error.errno,
                f"cannot record in {self._folder} ({error.strerror}): the first "
                f"{self.n_samples / self._rate:.1f} s are saved; free some room, or choose "
                "another --out",
            ) from None

    def _open(self, stack: ExitStack) -> list[WavRecorder]:
        self._folder.mkdir(parents=True, exist_ok=True)
        for path in self._stale:
            with suppress(OSError if path.suffix == ".json" else FileNotFoundError):
                path.unlink()
        files = [
            stack.enter_context(closing(WavRecorder(track.path, self._rate, len(track.columns))))
            for track in self._tracks
        ]
        self.opened = True
        return files

    def _save(self, files: Sequence[WavRecorder]) -> None:
        end = self._ready()
        while (start := self.n_samples) < end:
            stop = min(start + self._rate, end)
            oldest = max(t.ring.written - t.ring.capacity - t.delay for t in self._tracks)
            self._lost += max(min(oldest, stop) - max(start, self._first), 0)
            blocks = [
                ring.read(start + delay, stop + delay)[:, columns]
                for _, ring, columns, delay in self._tracks
            ]
            for file, block in zip(files, blocks, strict=True):
                file.write(block)
            self.n_samples = stop
