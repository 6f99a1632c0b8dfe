"""`dansf-audio node`."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from dansf_audio.cli.options import Overwrite, Processing, out_option, with_processing
from dansf_audio.cli.terminal import print_table, say, say_compiling
from dansf_audio.errors import UserError
from dansf_audio.io.text import printable
from dansf_audio.network import keys
from dansf_audio.network.config import NetworkConfig, load_network

if TYPE_CHECKING:
    from dansf_audio.network.runner import NodeOptions

_WAIT_S, _WAIT_FOR_ALL_S = 5.0, 120.0


@with_processing(only=("target", "dereverb", "link_kbps", "feedback", "own_voice_db"))
def node(
    file: Annotated[Path, Argument(metavar="NETWORK.toml", help="Nodes, addresses and links.")],
    name: Annotated[str | None, Option("--name", metavar="NAME", help="The node to run.")] = None,
    every: Annotated[
        bool, Option("--all", help="Run all nodes on this machine, each in its own process.")
    ] = False,
    make_keys: Annotated[
        bool, Option("--make-keys", help="Only write CURVE keys, for all nodes or for --name.")
    ] = False,
    out: Annotated[Path, out_option()] = Path("out"),
    seconds: Annotated[
        float | None, Option(metavar="S", min=0.1, help="Stop at this point of the source.")
    ] = None,
    wait: Annotated[
        float | None,
        Option(
            metavar="S",
            min=0,
            help=f"How long a file waits for the other nodes before it starts ({_WAIT_S:g}). "
            "A sound device never waits.",
        ),
    ] = None,
    overwrite: Overwrite = False,
    *,
    processing: Processing,
) -> None:
    """Run one node of a network, on its own microphones and clock.

    Writes DIR/<network>/NAME.wav and NAME.json, and with the target nearest NAME.rttm. Ctrl-C stops
    it, and keeps them. Flags override the file's settings: give every node the same.
    """
    if not all(math.isfinite(value or 0) for value in (seconds, wait)):
        raise UserError("--seconds and --wait are numbers of seconds: give finite ones")
    network = load_network(file, processing.flags)
    names = network.layout.names
    if (name is not None and every) or (name is None and not every and not make_keys):
        raise UserError(f"give either --name with one of {', '.join(names)}, or --all")
    chosen = range(len(names)) if name is None else [network.index(name)]
    keys.load_zmq()
    if make_keys:
        paths = keys.make_keys(network, [names[k] for k in chosen], overwrite=overwrite)
        print(printable(f"Wrote {network.key_folder}: {', '.join(path.name for path in paths)}"))
        print("Copy every .key to each machine, and each .key_secret to its own node's only.")
        return

    from dansf_audio.enhancer.warmup import warm_up
    from dansf_audio.network.runner import NodeOptions, NodeRunner

    if wait is None:
        wait = _WAIT_FOR_ALL_S if every else _WAIT_S
    options = NodeOptions(out / file.stem, overwrite, seconds, wait)
    runners = [NodeRunner(network, k, options, lambda line: _log(name, line)) for k in chosen]
    warm_up(say_compiling, network.settings)
    if every:
        _run_all(network, options, out)
        return

    from dansf_audio.io.device_streams import StreamStopped, exit_if_stuck
    from dansf_audio.realtime.threads import interrupt_once

    if network.audiogram and any(
        chosen[0] in ears for ears in (network.layout.listeners or ())[:1]
    ):
        for line in network.audiogram.describe():
            _log(name, line)
    status = 0
    try:
        with interrupt_once():
            runners[0].run()
    except KeyboardInterrupt:
        _log(name, "stopped")
    except StreamStopped as error:
        say(f"error: {error}")
        status = 1
    _summarise(options, [names[k] for k in chosen])
    exit_if_stuck(status)
    raise Exit(status)


def _log(name: str | None, line: str) -> None:
    """Print the line in one write, since nodes may share a terminal."""
    print(printable(f"{name}: {line}") + "\n", end="", file=sys.stderr, flush=True)


def _run_all(network: NetworkConfig, options: "NodeOptions", out: Path) -> None:
    from dansf_audio.network.launch import launch
    from dansf_audio.realtime.threads import interrupt_once

    arguments = [f"--out={out}", f"--wait={options.wait_s}", *["--overwrite"] * options.overwrite]
    arguments += [f"--seconds={options.seconds}"] if options.seconds else []
    arguments += network.flags.arguments()
    out.mkdir(parents=True, exist_ok=True)  # or each node would repeat a warning about its name
    try:
        with interrupt_once():
            statuses = launch(network, arguments)
    except KeyboardInterrupt:
        statuses = dict.fromkeys(network.layout.names, 0)
    if refused := [name for name, status in statuses.items() if status == 2]:
        raise UserError(f"{', '.join(refused)} could not start, so all were stopped: see above")
    _summarise(options, [name for name, status in statuses.items() if not status])
    if failed := [name for name, status in statuses.items() if status]:
        say(f"error: {', '.join(failed)} ended early")
        raise Exit(1)


def _summarise(options: "NodeOptions", names: list[str]) -> None:
    reports = [json.loads(path.read_bytes()) for path in options.fresh_reports(names)]
    if not reports:
        return
    header = [
        "node",
        "peer",
        "used s",
        "start s",
        "clock ppm",
        "kbit/s out",
        "received",
        "lost",
        "late",
    ]
    rows = [
        (
            *(report["node"], peer["name"], f"{peer['used_s']:.1f}"),
            "-" if peer["start_s"] is None else f"{peer['start_s']:+z.3f}",
            "-" if peer["clock_ppm"] is None else f"{peer['clock_ppm']:+z.1f}",
            f"{peer['kbps']:.0f}",
            *(peer[count] for count in header[6:]),
        )
        for report in reports
        for peer in report["peers"]
    ]
    print_table(header, rows, left=2)
    delay_ms, buffer_ms = reports[0]["delay_ms"], reports[0]["buffer_delay_ms"]
    print(f"\nDelay {delay_ms:.0f} ms, of which the network's buffers add {buffer_ms:.0f} ms")
    files = [each["file"] for each in reports]
    files += [f"{each['node']}.rttm" for each in reports if "turns" in each]
    print(printable(f"Wrote {options.folder}: {', '.join(files)}"))
