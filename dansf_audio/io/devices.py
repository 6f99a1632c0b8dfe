"""Listing sound devices, and finding the one that a user means."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dansf_audio.errors import UserError
from dansf_audio.io.arrays import MicrophoneArray, recognise_array
from dansf_audio.io.portaudio import load_sounddevice
from dansf_audio.settings import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

Direction = Literal["input", "output"]

# Windows lists each device once per host API. These have the least delay, best first.
_PREFERRED_HOSTS = ("ASIO", "WASAPI", "WDM-KS")
_COMMON_RATES = (48_000, 44_100, 32_000, 16_000)
_PLUGIN_CHANNELS = 32


@dataclass(frozen=True)
class Device:
    """One of PortAudio's devices. Its index holds only until something is plugged in or out."""

    index: int
    name: str
    host: str
    inputs: int
    outputs: int
    sample_rate: int
    default_for: tuple[Direction, ...] = ()

    @property
    def array(self) -> MicrophoneArray | None:
        return recognise_array(self.name)

    @property
    def is_jack(self) -> bool:
        return self.host.startswith("JACK")

    @property
    def is_alias(self) -> bool:
        """Whether it stands for whichever device the system chooses, like ALSA's `default`."""
        if self.host == "ALSA":
            return "(hw:" not in self.name and max(self.inputs, self.outputs) >= _PLUGIN_CHANNELS
        return self.name.startswith(("Microsoft Sound Mapper", "Primary Sound"))

    def channels(self, direction: Direction) -> int:
        return self.inputs if direction == "input" else self.outputs

    def shares_clock(self, other: "Device") -> bool:
        """True only where that is certain: a duplex stream on two clocks drifts until it breaks."""
        same_card = self.index == other.index and not self.is_alias
        return same_card or (self.is_jack and other.is_jack)


def list_devices() -> list[Device]:
    sounddevice = load_sounddevice()
    hosts = sounddevice.query_hostapis()
    directions: tuple[Direction, ...] = ("input", "output")
    return [
        Device(
            index,
            entry["name"],
            hosts[entry["hostapi"]]["name"],
            entry["max_input_channels"],
            entry["max_output_channels"],
            round(entry["default_samplerate"]),
            tuple(way for way in directions if sounddevice.default.device[way] == index),
        )
        for index, entry in enumerate(sounddevice.query_devices())
    ]


def sound_cards() -> set[str]:
    """Linux's cards at this moment; none elsewhere. PortAudio's own list never changes."""
    return {path.name for path in Path("/proc/asound").glob("card[0-9]*")}


def find_device(
    query: str | int, direction: Direction, devices: Sequence[Device] | None = None
) -> Device:
    """The device with this index, or else this name, or else this part of a name, in any case."""
    devices = list_devices() if devices is None else devices
    text = str(query).strip().casefold()
    if text.isdecimal() and len(text) < 4:
        matches = [device for device in devices if device.index == int(text)]
    else:
        matches = [device for device in devices if text and text in device.name.casefold()]
    usable = [device for device in matches if device.channels(direction)]
    usable = [device for device in usable if device.name.casefold() == text] or usable
    if not matches:
        raise UserError(
            f"no {direction} device matches {str(query)!r}: `dansf-audio devices` lists them"
        )
    if not usable:
        raise UserError(_no_channels(matches[0], direction))
    if not _are_one_device(usable):
        names = ", ".join(f"{device.index} {device.name!r}" for device in usable)
        raise UserError(f"{query!r} matches {names}: give more of the name, or the index")
    return _best(usable, direction)


def default_device(direction: Direction, devices: Sequence[Device]) -> Device | None:
    """For input, a known array if one is plugged in. Otherwise the system's choice, if any."""
    arrays = [device for device in devices if device.array and device.inputs]
    if direction == "input" and arrays:
        return _best(arrays, direction)
    return next((device for device in devices if direction in device.default_for), None)


def shortest_query(device: Device, direction: Direction, devices: Sequence[Device]) -> str:
    """What to type for this device. Names outlast replugging, so the index is the last resort."""
    for query in (device.name.split(":")[0], device.name):
        try:
            if find_device(query, direction, devices) == device:
                return query
        except UserError:
            continue
    return str(device.index)


def choose_rate(device: Device, direction: Direction, n_channels: int, wanted: int | None) -> int:
    """`wanted` if the device can run at it, else its own rate, else a common one."""
    sounddevice = load_sounddevice()
    check = getattr(sounddevice, f"check_{direction}_settings")
    reason = f"no rate from {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE} Hz"
    for rate in (wanted, device.sample_rate, *_COMMON_RATES):
        if rate is not None and MIN_SAMPLE_RATE <= rate <= MAX_SAMPLE_RATE:
            try:
                check(device.index, n_channels, "float32", samplerate=rate)
            except sounddevice.PortAudioError as error:
                reason = str(error.args[0])
            else:
                return rate
    raise UserError(
        f"cannot use {n_channels} {direction} channels of {device.name!r} ({reason}): "
        "close other programs that hold it, or choose another device"
    )


def _no_channels(device: Device, direction: Direction) -> str:
    if direction == "input" and device.array:
        return (
            f"{device.name!r} has 0 input channels, but the {device.array.title} needs "
            f"{device.array.n_channels}: another program or the sound server probably holds it, "
            "so close that; else check its firmware and your permission to record"
        )
    return (
        f"{device.name!r} has 0 {direction} channels: if it should have some, close the program "
        "that holds it; else choose another from `dansf-audio devices`"
    )


def _are_one_device(devices: Sequence[Device]) -> bool:
    shortest = min((device.name for device in devices), key=len)  # MME cuts names short
    one_each = len({device.host for device in devices}) == len(devices)
    return one_each and all(device.name.startswith(shortest) for device in devices)


def _best(devices: Sequence[Device], direction: Direction) -> Device:
    def rank(device: Device) -> tuple[int, list[bool]]:
        channels = device.inputs if direction == "input" else min(device.outputs, 2)
        return channels, [host in device.host for host in _PREFERRED_HOSTS]

    return max(devices, key=rank)
