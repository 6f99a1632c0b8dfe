"""Nodes as real processes on loopback, in real time: quality, bytes, loss, a kill, clocks and keys.

python -m benchmarks.network SCENE [--quick] [--only PART...]

SCENE is the folder of one scene of four nodes. The machine should be otherwise idle.
"""

import argparse
import json
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
import soxr

from benchmarks.scenes import Audio, Scene, load_scene, print_table
from dansf_audio import Settings
from dansf_audio.reports.metrics import score

NAMES = "abcd"
CLOCKS = [(0.0, 0.0), (0.5, 100.0), (0.25, -100.0), (0.5, 50.0)]  # start in seconds, ppm
ETHERNET_BYTES = 14  # which loopback's counters leave out
# In a network namespace of its own, loopback carries nothing but the command's packets.
COUNTED = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && "$@" && grep lo: /proc/net/dev', "-"]


class Trial:
    """A network file with keys, in a folder of its own. signals: each node's microphones"""

    def __init__(self, parent: Path, signals: Sequence[Audio], rate: int, *lines: str) -> None:
        self.folder, self.names = Path(tempfile.mkdtemp(dir=parent)), NAMES[: len(signals)]
        text = [f"sample_rate = {rate}", *lines]
        with ExitStack() as stack:
            for name, signal in zip(self.names, signals, strict=True):
                port = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
                soundfile.write(self.folder / f"{name}.wav", signal, rate, "FLOAT")
                text += ["[[nodes]]", f'name = "{name}"', f'file = "{name}.wav"']
                text += [f'channels = "1-{signal.shape[1]}"', f'address = "127.0.0.1:{port}"']
        (self.folder / "net.toml").write_text("\n".join(text))
        finish(self.start("--make-keys"))

    def start(self, *options: str, within: Sequence[str] = ()) -> subprocess.Popen:
        command = [*within, sys.executable, "-m", "dansf_audio", "node", "net.toml", *options]
        pipe = subprocess.PIPE
        return subprocess.Popen(command, cwd=self.folder, stdout=pipe, stderr=pipe, text=True)

    def run(self) -> "Trial":
        finish(self.start("--all"))
        return self

    def outputs(self, count: int = 2) -> list[Audio]:
        files = (self.folder / "out" / "net" / f"{name}.wav" for name in self.names[:count])
        return [soundfile.read(file, dtype="float32")[0] for file in files]

    def report(self, name: str = "a") -> dict:
        return json.loads((self.folder / "out" / "net" / f"{name}.json").read_text())

    def share(self, count: str) -> str:
        peers = [peer for name in self.names for peer in self.report(name)["peers"]]
        total = sum(peer["received"] + peer["late"] + peer["lost"] for peer in peers)
        return f"{sum(peer[count] for peer in peers) / total:.1%}"


def finish(process: subprocess.Popen) -> str:
    out, err = process.communicate()
    if process.returncode:
        raise SystemExit(f"{' '.join(process.args)} failed:\n{err}")
    return out


def on_clock(signal: Audio, rate: int, start_s: float, ppm: float) -> Audio:
    late = np.ascontiguousarray(signal[round(start_s * rate) :])
    return soxr.resample(late, 1e6, 1e6 + ppm, "VHQ") if ppm else late


class Bench:
    def __init__(self, scene: Scene, folder: Path) -> None:
        self.scene, self.folder, self.rate = scene, folder, scene.sample_rate
        self.signals = [scene.mixture[:, node] for node in scene.nodes]
        self.seconds = len(scene.mixture) / self.rate

    def trial(self, *lines: str, signals: Sequence[Audio] | None = None) -> Trial:
        lines = "settings.dereverb = false", *lines  # the target keeps its reverberation
        return Trial(self.folder, signals or self.signals, self.rate, *lines)

    def enhanced(self, count: int = 2, **settings: str) -> list[Audio]:
        return list(self.scene.enhanced(Settings(dereverb=False, **settings)).T[:count])

    def scatter(self, **settings: str) -> str:
        """How far `enhance`'s own gain moves if the scene's first 16 to 48 ms are cut off."""
        gains = []
        for cut in (round(ms * self.rate / 1000) for ms in (16, 32, 48)):
            scene = replace(self.scene, mixture=self.scene.mixture[cut:])
            output = np.pad(
                scene.enhanced(Settings(dereverb=False, **settings)), ((cut, 0), (0, 0))
            )
            gains.append(self.gain(output.T[:2]))
        return f"{min(gains):.3f} to {max(gains):.3f}"

    def gain(self, outputs, start_s=0.0, stop_s=None, clocks=((0.0, 0.0),) * 4) -> float:
        """In ESTOI, the mean over the first nodes, each against the target on its own clock."""
        span = slice(round(start_s * self.rate), stop_s and round(stop_s * self.rate))
        gains = []
        for k, output in enumerate(outputs):
            truth = np.stack([self.scene.target[:, k], self.signals[k][:, 0]], axis=1)
            target, heard = on_clock(truth, self.rate, *clocks[k])[span].T
            after, before = (
                score(x, target, self.rate, with_pesq=False).estoi for x in (output[span], heard)
            )
            gains.append(after - before)
        return float(np.mean(gains))

    def quality(self) -> None:
        def rows() -> Iterator[list[str]]:
            impaired = "impairment = { loss = 0.05, jitter_ms = 20 }"
            for label, topology, extra in (
                ("fully connected", "full", ""),
                ("line", "line", ""),
                ("fully connected, 5% lost, 20 ms jitter", "full", impaired),
            ):
                trial = self.trial(f'topology = "{topology}"', extra).run()
                ours, theirs = (
                    self.gain(trial.outputs()),
                    self.gain(self.enhanced(topology=topology)),
                )
                report = trial.report()
                yield [
                    *(label, f"{theirs:.3f}", "" if extra else self.scatter(topology=topology)),
                    *(f"{ours:.3f}", f"{ours / theirs:.0%}"),
                    *(trial.share("lost"), trial.share("late")),
                    *(f"{report['buffer_delay_ms']:.0f}", f"{report['real_time_factor']:.2f}"),
                ]

        header = ["network", "ESTOI gain, enhance", "start cut", "nodes", "kept", "lost", "late"]
        print_table([*header, "buffers' delay, ms", "real-time factor of a node"], rows())

    def bytes(self) -> None:
        if (
            not shutil.which("unshare")
            or subprocess.run([*COUNTED, "true"], capture_output=True).returncode
        ):
            print("\nBytes are not counted: that needs Linux, with `ip` and network namespaces.")
            return

        def rows() -> Iterator[list[object]]:
            # Both directions carry messages of one size, so each has half of the bytes.
            for microphones, streams in (2, 2), (8, 2), (8, 1):
                length = min(len(self.scene.mixture), 10 * self.rate)
                signals = [self.scene.mixture[:length, :microphones], self.signals[1][:length]]
                trial = self.trial(f"settings.streams = {streams}", signals=signals)
                counters = finish(trial.start("--all", within=COUNTED)).rpartition("lo:")[2].split()
                total = int(counters[0]) + ETHERNET_BYTES * int(counters[1])
                per_s, stream = total / 2 / (length / self.rate), 2 * self.rate
                yield [
                    *(
                        microphones,
                        streams,
                        f"{per_s / 1000:.1f}",
                        f"{per_s / streams / stream:.2f}",
                    ),
                    f"{microphones * stream / 1000:.0f}",
                ]

        header = [
            "microphones",
            "Q",
            "on the wire, kB/s",
            "times Q 16-bit streams",
            "raw audio, kB/s",
        ]
        print_table(header, rows())

    def kill(self) -> None:
        trial, killed_s, restarted_s = self.trial(), self.seconds / 4, self.seconds / 2
        nodes = [trial.start("--name", name, "--wait=120") for name in NAMES]
        next(line for line in nodes[0].stderr if " s: " in line)  # its first hop
        began = time.monotonic()
        time.sleep(killed_s)
        nodes[3].kill()
        nodes[3].communicate()
        time.sleep(began + restarted_s - time.monotonic())
        nodes[3] = trial.start("--name", "d", "--overwrite")
        for node in nodes:
            finish(node)

        def back_s(name: str) -> float:
            events = [e for e in trial.report(name)["events"] if e["peer"] == "d"]
            used = (e["time_s"] for e in events if e["state"] == "used")
            return next((t for t in used if t > restarted_s), np.inf) - restarted_s

        def gap_ms(output: Audio) -> float:
            sounding = np.flatnonzero(output[self.rate // 10 :]) + self.rate // 10
            return 1000 * (np.diff(sounding, append=len(self.scene.mixture)).max() - 1) / self.rate

        outputs, local = trial.outputs(3), self.enhanced(3, mode="local")
        spans = {"while it is dead": (killed_s, restarted_s), "from the kill on": (killed_s, None)}
        print_table(
            ["one of four nodes killed", "the other three", "--mode local"],
            [
                *(
                    [
                        f"ESTOI gain {label}",
                        *(f"{self.gain(x, *span):.3f}" for x in (outputs, local)),
                    ]
                    for label, span in spans.items()
                ),
                ["longest gap, ms", f"{max(map(gap_ms, outputs)):.1f}", ""],
                ["from its restart until all use it, s", f"{max(map(back_s, 'abc')):.1f}", ""],
            ],
        )

    def clocks(self) -> None:
        def moved(signals: Sequence[Audio]) -> list[Audio]:
            return [
                on_clock(x, self.rate, *clock) for x, clock in zip(signals, CLOCKS, strict=False)
            ]

        start_s = 10 if self.seconds > 12 else self.seconds / 2
        whole = self.gain(moved(self.enhanced()), start_s, clocks=CLOCKS)

        def rows() -> Iterator[list[str]]:
            yield ["one clock, enhance", f"{whole:.3f}", "100%", ""]
            for label, align in ("compensated", "true"), ("uncompensated", "false"):
                trial = self.trial(f"align = {align}", signals=moved(self.signals)).run()
                gain, b = (
                    self.gain(trial.outputs(), start_s, clocks=CLOCKS),
                    trial.report()["peers"][0],
                )
                found = "" if b["start_s"] is None else f"{b['start_s']} s, {b['clock_ppm']} ppm"
                yield [label, f"{gain:.3f}", f"{gain / whole:.0%}", found]

        header = ["clocks", f"ESTOI gain after {start_s:g} s", "kept", "found for 0.5 s, 100 ppm"]
        print_table(header, rows())

    def keys(self) -> None:
        """In d's place runs a node that has the others' public keys, and a pair of its own."""
        absent, trial, stranger = self.trial(), self.trial(), self.trial()
        shutil.copy(trial.folder / "net.toml", stranger.folder)
        for name in "abc":
            shutil.copy(trial.folder / "net.keys" / f"{name}.key", stranger.folder / "net.keys")
        for node in [absent.start("--name", name) for name in "abc"]:
            finish(node)
        for node in [stranger.start("--name=d"), *(trial.start("--name", name) for name in "abc")]:
            finish(node)

        def heard(peers: Sequence[dict]) -> int:
            return sum(p[count] for p in peers for count in ("received", "late", "malformed"))

        reports = [trial.report(name) for name in "abc"]
        print_table(
            ["a node with an unlisted key", ""],
            [
                ["messages that it received", heard(stranger.report("d")["peers"])],
                ["messages of its that got in", heard([report["peers"][-1] for report in reports])],
                ["connections refused", sum(report["refused_connections"] for report in reports)],
                ["the others' ESTOI gain", f"{self.gain(trial.outputs(3)):.3f}"],
                ["the same without it", f"{self.gain(absent.outputs(3)):.3f}"],
            ],
        )


def main() -> None:
    parts = ["quality", "bytes", "kill", "clocks", "keys"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", type=Path)
    parser.add_argument("--quick", action="store_true", help="use only the first 6 s")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    if not (arguments.scene / "scene.json").exists():
        raise SystemExit(f"{arguments.scene} is no scene: give the folder that holds scene.json")
    scene = load_scene(arguments.scene)
    if len(scene.nodes) != len(NAMES) or scene.mixture.shape[1] < 8:
        raise SystemExit(f"{scene.name} does not have four nodes and eight microphones")
    if arguments.quick:
        length = 6 * scene.sample_rate
        scene = replace(scene, mixture=scene.mixture[:length], target=scene.target[:length])
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(scene, Path(folder))
        for part in arguments.only:
            getattr(bench, part)()


if __name__ == "__main__":
    main()
