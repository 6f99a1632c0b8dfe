"""What the model does to speech that needs no cleaning.

python -m benchmarks.model DATA

DATA holds arrays/, with the Kinect recording, and training/, whose validation talkers are used.
"""

import argparse
import csv
from pathlib import Path

import numpy as np
import soundfile
import soxr

from benchmarks.scenes import Audio, Scene, print_table
from dansf_audio import Layout
from dansf_audio.evaluation.reference import fit_reference
from dansf_audio.io.configurations import load_settings
from dansf_audio.reports.metrics import score
from training.corpus import speech_files

KINECT_NODES = [[0, 1], [2, 3]]
RATE, SECONDS = 16_000, 6
DRY_FALL_DB, CLEAN_DB = 30, 50


def load_kinect(folder: Path) -> Scene:
    """The target is the close-talk microphone, moved to each node's time."""
    mixture, rate = soundfile.read(folder / "kinect_4ch_16k.wav", dtype="float32")
    close, close_rate = soundfile.read(folder / "kinect_closetalk_ref.wav", always_2d=True)
    target = fit_reference(close, close_rate, mixture, rate, Layout(KINECT_NODES), lambda _: None)
    return Scene("kinect", mixture, target, rate, KINECT_NODES)


def estoi(scene: Scene, output: Audio) -> float:
    pairs = zip(output.T, scene.target.T, strict=True)
    return float(
        np.mean([score(*pair, scene.sample_rate, with_pesq=False).estoi for pair in pairs])
    )


def dry_talkers(data: Path) -> dict[str, Scene]:
    """For each language of Common Voice that has one, a dry and clean validation talker."""
    folder, held_out = data / "training/more-speech", set(speech_files(data, validation=True))
    scenes = {}
    with (folder / "index.tsv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            path, dry = folder / row["file"], float(row["fall_in_80ms_db"]) >= DRY_FALL_DB
            clean = float(row["speech_over_floor_db"]) >= CLEAN_DB
            if path in held_out and path.parent.name == "commonvoice" and dry and clean:
                samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
                speech = soxr.resample(samples[: SECONDS * rate], rate, RATE)
                scenes[path.stem.split("_")[0]] = Scene(path.stem, speech, speech, RATE, [[0]])
    return scenes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    kinect, talkers = load_kinect(data / "arrays"), dry_talkers(data)
    rows = [["unprocessed", f"{estoi(kinect, kinect.unprocessed):.3f}", "1", "1"]]
    for config in ("studio", "default", "hearing-aid"):
        settings = load_settings(config)
        clean = [estoi(scene, scene.enhanced(settings)) for scene in talkers.values()]
        figures = estoi(kinect, kinect.enhanced(settings)), np.mean(clean), min(clean)
        rows.append([config, *(f"{figure:.3f}" for figure in figures)])
    print_table(
        ["ESTOI", "Kinect recording", f"dry speech, mean of {len(talkers)} languages", "worst"],
        rows,
    )


if __name__ == "__main__":
    main()
