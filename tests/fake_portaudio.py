"""A stand-in for the sounddevice module, with the rules of PortAudio's host APIs."""

import sys
from types import SimpleNamespace

import numpy as np

LOW_LATENCY_S = {"MME": 0.09, "Windows DirectSound": 0.12}
SPEAKERS, MICROPHONE = "Speakers (Realtek(R) Audio)", "Microphone (Realtek(R) Audio)"
ARRAY, SURROUND = "Digital Audio Interface (reSpeaker XVF3800)", "Receiver (NVIDIA Audio)"


def windows(monkeypatch, *, array_channels=None):
    """A PC with German names for the two aliases. array_channels: what WASAPI offers of an array"""
    cards = [(MICROPHONE, 2, 0), (SPEAKERS, 0, 2), (SURROUND, 0, 8)]
    cards += [(ARRAY, array_channels, 0)] if array_channels else []
    mappers = [("Microsoft Soundmapper - Input", 2, 0), ("Microsoft Soundmapper - Output", 0, 2)]
    primaries = [("Primärer Soundaufnahmetreiber", 2, 0), ("Primärer Soundtreiber", 0, 2)]
    pins = [
        ("Microphone (Realtek HD Audio Mic input)", 4, 0),
        ("Speakers 1 (Realtek HD Audio output)", 0, 2),
        ("Speakers 2 (Realtek HD Audio output)", 0, 2),
        ("Headphones (Realtek HD Audio 2nd output)", 0, 2),
    ]
    hosts = {
        "MME": [*mappers, *((name[:31], *channels) for name, *channels in cards)],
        "Windows DirectSound": [*primaries, *cards],
        "Windows WASAPI": cards,
        "Windows WDM-KS": pins + [("Capture (reSpeaker XVF3800)", 6, 0)] * bool(array_channels),
    }
    defaults = {
        "MME": (MICROPHONE, SPEAKERS),
        "Windows DirectSound": [name for name, *_ in primaries],
        "Windows WASAPI": (MICROPHONE, SPEAKERS),
    }
    return FakeSounddevice(monkeypatch, hosts, defaults)


class PortAudioError(Exception):
    pass


class FakeStream:
    def __init__(self, direction, channels, callback, **options):
        self.direction, self.channels, self.callback = direction, channels, callback
        self.__dict__.update(options)
        self.start = self.abort = self.close = lambda **_: None

    def run(self, block=None):
        """One callback: pass an input block, or get an output block that starts as garbage."""
        if block is None:
            block = np.full((self.blocksize, self.channels), np.nan, np.float32)
        self.callback(block, len(block), None, 0)
        return block


class FakeSounddevice:
    """hosts: {name: [(device name, inputs, outputs), ...]}, with the system's host API first.

    defaults: {host name: (input name, output name)}
    """

    PortAudioError = PortAudioError

    def __init__(self, monkeypatch, hosts, defaults=None, sample_rate=48_000):
        self.streams = []
        self._hosts, self._defaults = list(hosts), defaults or {}
        self._devices = [
            {
                "name": name,
                "hostapi": self._hosts.index(host),
                "max_input_channels": inputs,
                "max_output_channels": outputs,
                "default_samplerate": float(sample_rate),
                "default_low_input_latency": LOW_LATENCY_S.get(host, 0.003),
                "default_low_output_latency": LOW_LATENCY_S.get(host, 0.003),
            }
            for host, devices in hosts.items()
            for name, inputs, outputs in devices
        ]
        first = self.query_hostapis()[0]
        self.default = SimpleNamespace(
            device={way: first[f"default_{way}_device"] for way in ("input", "output")}
        )
        monkeypatch.setitem(sys.modules, "sounddevice", self)

    def query_devices(self):
        return self._devices

    def query_hostapis(self):
        places = {(d["hostapi"], d["name"]): k for k, d in enumerate(self._devices)}
        return [
            {"name": host}
            | {
                f"default_{way}_device": places.get((number, name), -1)
                for way, name in zip(
                    ("input", "output"), self._defaults.get(host, (None, None)), strict=True
                )
            }
            for number, host in enumerate(self._hosts)
        ]

    def check_input_settings(self, device, channels, dtype, samplerate):
        self._check("input", device, channels, samplerate)

    def check_output_settings(self, device, channels, dtype, samplerate):
        self._check("output", device, channels, samplerate)

    def InputStream(self, **options):
        return self._open("input", options)

    def OutputStream(self, **options):
        return self._open("output", options)

    def _open(self, direction, options):
        self._check(direction, options["device"], options["channels"], options["samplerate"])
        self.streams.append(FakeStream(direction, **options))
        return self.streams[-1]

    def _check(self, direction, index, channels, sample_rate):
        device = self._devices[index]
        if sample_rate != device["default_samplerate"]:
            raise PortAudioError("Invalid sample rate")
        most, host = device[f"max_{direction}_channels"], self._hosts[device["hostapi"]]
        if channels > most or (host == "Windows WASAPI" and channels not in (most, most == 2)):
            raise PortAudioError("Invalid number of channels")
