"""Saving a live run as it goes, in a thread of its own, so that a slow disk holds nothing up."""

import os
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from dansf_audio.errors import UserError
from dansf_audio.io.atomic import atomic_write, refuse_existing
from dansf_audio.io.recorder import WavRecorder
from dansf_audio.layout import Layout
from dansf_audio.live.engine import Engine
from dansf_audio.reports.report import REPORT, output_names, read_report, write_report

INPUT = "input.wav"
SAVE_S = 0.1  # the most that a kill loses
REPORT_S = 5.0


def file_names(layout: Layout) -> list[str]:
    return [INPUT, *(f"{name}.wav" for name in layout.names)]


def check_folder(folder: Path, layout: Layout, played: Path | None, *, overwrite: bool) -> None:
    """Refuse, before any long work, what could not be recorded or would destroy something."""
    names = file_names(layout)
    if INPUT in map(str.casefold, names[1:]):
        raise UserError(f"--out writes {INPUT}, and so would a node: give it another name")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise UserError(f"{nearest} is no folder that may be written: choose another --out")
    for path in _replaced(folder, layout):
        if played and played.exists() and path.exists() and path.samefile(played):
            raise UserError(f"recording would replace the input, {path}: choose another --out")
    refuse_existing([folder / name for name in (*names, REPORT)], overwrite=overwrite)


def _replaced(folder: Path, layout: Layout) -> list[Path]:
    names = {*file_names(layout), *output_names(read_report(folder))}
    return [folder / name for name in (REPORT, *sorted(names))]


class Recording:
    """The input and each node's output, aligned and of one length, and the report so far.

    ready: how many samples of the input have their output by now
    describe: the report, for this many samples
    """

    def __init__(
        self,
        folder: Path,
        engine: Engine,
        ready: Callable[[], int],
        describe: Callable[[int], Mapping[str, Any]],
        *,
        overwrite: bool = False,
    ) -> None:
        self.frames = 0
        self.lost = 0  # samples saved as silence, since the disk was a whole ring behind
        self._folder, self._engine, self._overwrite = folder, engine, overwrite
        self._ready, self._describe = ready, describe
        self._begun = False
        self._error: Exception | None = None
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._work, name="recording", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        error, self._error = self._error, None
        if isinstance(error, OSError):
            seconds = self.frames / self._engine.enhancer.sample_rate
            raise OSError(
                error.errno,
                f"cannot record in {self._folder} ({error.strerror}): the first {seconds:.1f} s "
                "are saved; free some room, or choose another --out",
            )
        if error is not None:
            raise error

    def close(self) -> None:
        """Save the rest."""
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()

    def write_report(self) -> None:
        if self._begun:
            with atomic_write(self._folder / REPORT, overwrite=True) as draft:
                write_report(draft, self._describe(self.frames))

    def _work(self) -> None:
        try:
            # An earlier recording stays until there is sound to replace it with.
            while not self._ready():
                if self._closed.wait(SAVE_S / 10) and not self._ready():
                    return
            with ExitStack() as stack:
                files, due = self._open(stack), 0.0
                while not self._closed.is_set():
                    self._save(files)
                    if time.monotonic() > due:
                        self.write_report()
                        due = time.monotonic() + REPORT_S
                    self._closed.wait(SAVE_S)
                self._save(files)
        except Exception as error:  # the main thread reports it
            self._error = error

    def _open(self, stack: ExitStack) -> list[WavRecorder]:
        enhancer = self._engine.enhancer
        self._folder.mkdir(parents=True, exist_ok=True)
        for path in _replaced(self._folder, enhancer.layout) if self._overwrite else ():
            with suppress(FileNotFoundError):
                path.unlink()
        files = []
        for name in file_names(enhancer.layout):
            width = self._engine.heard.n_channels if name == INPUT else 1
            file = WavRecorder(self._folder / name, enhancer.sample_rate, width)
            files.append(stack.enter_context(closing(file)))
        self._begun = True
        return files

    def _save(self, files: list[WavRecorder]) -> None:
        engine, end = self._engine, self._ready()
        late = engine.enhancer.lookahead
        while self.frames < end:
            start, stop = self.frames, min(self.frames + engine.enhancer.sample_rate, end)
            self.lost += max(min(engine.heard.written - engine.heard.capacity, stop) - start, 0)
            blocks = (
                engine.heard.read(start, stop),
                *engine.enhanced.read(start + late, stop + late).T,
            )
            for file, block in zip(files, blocks, strict=True):
                file.write(block)
            self.frames = stop
