"""`dansf-audio devices`."""

import re
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from dansf_audio.cli.terminal import print_table, warn
from dansf_audio.errors import UserError
from dansf_audio.io.channels import choose_layout, describe_layout
from dansf_audio.io.devices import Device, default_device, find_device, list_devices, shortest_query
from dansf_audio.io.text import printable
from dansf_audio.layout import MAX_CHANNELS


def devices() -> None:
    """List sound inputs and outputs, mark known arrays, and print the command to run."""
    found = list_devices()
    if found:
        print_table(
            ["index", "name", "host", "note", "inputs", "outputs", "Hz"],
            [
                (d.index, d.name, d.host, _note(d), d.inputs, d.outputs, d.sample_rate)
                for d in found
            ],
            left=4,
        )
    else:
        print("There are no sound devices.")
    source = _best_input(found)
    output = _best_output(source, found)
    sink = f" --output {_quoted(shortest_query(output, 'output', found))}" if output else ""
    if source is None:
        print("\nNo input has two raw microphones. To hear a simulated room instead, run:")
        print(printable(f"  dansf-audio live --input cafe --loop{sink}"))
        return
    nodes = "" if source.array else f" {describe_layout(choose_layout(source.inputs, source.name))}"
    query = _quoted(shortest_query(source, "input", found))
    print("\nPut on headphones, and run:")
    print(printable(f"  dansf-audio live --input {query}{sink}{nodes}"))


def _note(device: Device) -> str:
    notes = [f"{device.array.title} (--array {device.array.name})"] if device.array else []
    return ", ".join(notes + [f"default {direction}" for direction in device.default_for])


def _best_input(found: Sequence[Device]) -> Device | None:
    """A known array that is fit for use, or else the real device with most channels."""
    chosen = default_device("input", found)
    listed = [device for device in found if device.array]
    if listed:
        device = chosen if chosen and chosen.array else listed[0]
        try:
            find_device(device.index, "input", found)
            choose_layout(device.inputs, repr(device.name), array=device.array)
        except UserError as error:
            warn(str(error))
        else:
            return device
    others = [d for d in found if 2 <= d.inputs <= MAX_CHANNELS and not (d.array or d.is_alias)]

    def rank(d: Device) -> tuple[Any, ...]:
        return not d.is_kernel_streaming, d.inputs, d.is_jack, d == chosen, d.host_rank

    return max(others, key=rank, default=None)


def _best_output(source: Device | None, found: Sequence[Device]) -> Device | None:
    """Headphones by name; else JACK's output for JACK's input; else the system's choice."""

    def rank(device: Device) -> tuple[Any, ...]:
        return (
            not device.is_kernel_streaming,  # it lists a headphone socket that is empty too
            bool(re.search("headphone|headset", device.name, re.IGNORECASE)),
            source is not None and source.is_jack and device.is_jack,
            "output" in device.default_for,
            device.host_rank,
        )

    return max((device for device in found if device.outputs), key=rank, default=None)


def _quoted(query: str) -> str:
    return f'"{query}"' if sys.platform == "win32" else shlex.quote(query)
