"""Listing sound devices, and finding the one that a user means."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from dansf_audio.errors import UserError
from dansf_audio.io.arrays import MicrophoneArray, recognise_array
from dansf_audio.io.portaudio import load_sounddevice
from dansf_audio.settings import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

Direction = Literal["input", "output"]

_MME, _DIRECTSOUND = "MME", "Windows DirectSound"
_WASAPI, _WDM_KS = "Windows WASAPI", "Windows WDM-KS"
# Windows lists each device once per host API. These have the least delay, best first.
_PREFERRED_HOSTS = ("ASIO", _WASAPI, _WDM_KS)
_COMMON_RATES = (48_000, 44_100, 32_000, 16_000)
_PLUGIN_CHANNELS = 32


@dataclass(frozen=True)
class Device:
    """One of PortAudio's devices. Its index holds only until something is plugged in or out.

    is_host_default: whether it is the default of its own host API
    min_latency_s: the least latency to ask for, where the host API would accept too little
    """

    index: int
    name: str
    host: str
    inputs: int
    outputs: int
    sample_rate: int
    default_for: tuple[Direction, ...] = ()
    is_host_default: bool = False
    min_latency_s: float = 0.0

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
        if self.host == _MME:  # Windows translates the mapper's name, but PortAudio adds the end
            return self.name.endswith((" - Input", " - Output"))
        if self.host == _DIRECTSOUND:  # the "Primary Sound Driver", in any language
            return self.is_host_default
        return self.host == "PulseAudio" and self.name in ("Default Sink", "Default Source")

    @property
    def is_kernel_streaming(self) -> bool:
        """Whether it is a WDM-KS pin, which has its own name and locks other programs out."""
        return self.host == _WDM_KS

    @property
    def host_rank(self) -> list[bool]:
        """A sort key that is greatest for the host API with the least delay."""
        return [host == self.host for host in _PREFERRED_HOSTS]

    def channels(self, direction: Direction) -> int:
        return self.inputs if direction == "input" else self.outputs

    def channels_to_open(self, direction: Direction, n_used: int) -> int:
        """WASAPI refuses any count but the device's own, and its converter would mix channels."""
        return self.channels(direction) if self.host == _WASAPI else n_used

    def alias_warnings(self, direction: Direction, option: str) -> list[str]:
        """What can go wrong if it is an alias. `option` is where the user names a device."""
        if not self.is_alias:
            return []
        if direction == "input":
            return [
                f"{self.name!r} may mix or copy channels: for raw microphones choose the card "
                "itself, which on Linux is a hw: device"
            ]
        return [
            f"if the headphones are unplugged, the system may move {self.name!r} to "
            f"the loudspeakers: name the headphones with {option}"
        ]

    def shares_clock(self, other: "Device") -> bool:
        """True only where that is certain: a duplex stream on two clocks drifts until it breaks."""
        same_card = self.index == other.index and not self.is_alias
        return same_card or (self.is_jack and other.is_jack)


def list_devices() -> list[Device]:
    """All devices. On Windows the defaults are WASAPI's, not those of the much slower MME."""
    sounddevice = load_sounddevice()
    hosts = sounddevice.query_hostapis()
    directions: tuple[Direction, ...] = ("input", "output")
    defaults = {way: sounddevice.default.device[way] for way in directions}
    for host in hosts:
        for way in directions:
            if host["name"] == _WASAPI and host[f"default_{way}_device"] >= 0:
                defaults[way] = host[f"default_{way}_device"]
    devices = []
    for index, entry in enumerate(sounddevice.query_devices()):
        host = hosts[entry["hostapi"]]
        way = "input" if entry["max_input_channels"] else "output"
        slow = host["name"] in (_MME, _DIRECTSOUND)
        devices.append(
            Device(
                *(index, entry["name"], host["name"]),
                *(entry["max_input_channels"], entry["max_output_channels"]),
                sample_rate=round(entry["default_samplerate"]),
                default_for=tuple(way for way in directions if defaults[way] == index),
                is_host_default=index == host[f"default_{way}_device"],
                min_latency_s=entry[f"default_low_{way}_latency"] if slow else 0.0,
            )
        )
    return [replace(device, name=_full_name(device, devices)) for device in devices]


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
    # WDM-KS lists the same cards again under other names, so it makes no query ambiguous.
    cards = [device for device in usable if not device.is_kernel_streaming] or usable
    if not _are_one_device(cards):
        names = ", ".join(f"{device.index} {device.name!r}" for device in cards)
        raise UserError(f"{query!r} matches {names}: give more of the name, or the index")
    # An array may offer all of its channels only there.
    return _best([d for d in usable if d in cards or (d.array and cards[0].array)], direction)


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
    opened = device.channels_to_open(direction, n_channels)
    reason = f"no rate from {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE} Hz"
    for rate in (wanted, device.sample_rate, *_COMMON_RATES):
        if rate is not None and MIN_SAMPLE_RATE <= rate <= MAX_SAMPLE_RATE:
            try:
                check(device.index, opened, "float32", samplerate=rate)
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


def _full_name(device: Device, devices: Sequence[Device]) -> str:
    """MME cuts names at 31 characters. WASAPI has the whole name, which presets are known by."""
    names = {
        other.name
        for other in devices
        if (device.host, other.host) == (_MME, _WASAPI)
        and other.name.startswith(device.name)
        and bool(other.inputs) == bool(device.inputs)
    }
    return names.pop() if len(names) == 1 else device.name


def _are_one_device(devices: Sequence[Device]) -> bool:
    shortest = min((device.name for device in devices), key=len)  # MME cuts names short
    one_each = len({device.host for device in devices}) == len(devices)
    return one_each and all(device.name.startswith(shortest) for device in devices)


def _best(devices: Sequence[Device], direction: Direction) -> Device:
    def rank(device: Device) -> tuple[int, list[bool]]:
        channels = device.inputs if direction == "input" else min(device.outputs, 2)
        return channels, device.host_rank

    return max(devices, key=rank)
