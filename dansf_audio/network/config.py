"""The network file: nodes, their addresses and sources, and the links between them."""

import ipaddress
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from dansf_audio.audiogram import Audiogram
from dansf_audio.errors import UserError
from dansf_audio.io.audiograms import read_audiogram
from dansf_audio.io.channels import check_name, parse_channels
from dansf_audio.io.configurations import load_settings, override
from dansf_audio.io.flags import NO_FLAGS, Flags, RefusedFlag
from dansf_audio.io.text import read_toml, suggestion, validate
from dansf_audio.layout import MAX_NODES, Layout
from dansf_audio.settings import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Settings

if TYPE_CHECKING:
    from dansf_audio.network.routing import NetworkPlan

FIRST_PORT = 17801
_LOOPBACK = "127.0.0.1"


class Address(NamedTuple):
    host: ipaddress.IPv4Address | ipaddress.IPv6Address
    port: int

    def __str__(self) -> str:
        return (
            f"[{self.host}]:{self.port}" if self.host.version == 6 else f"{self.host}:{self.port}"
        )


class _Table(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True
    )


class Impairment(_Table):
    """What every node does to the messages that reach it, to try out a poor network."""

    loss: float = Field(0.0, ge=0, le=1)
    jitter_ms: float = Field(0.0, ge=0, le=1000)


class _NodeTable(_Table):
    name: str
    channels: str
    address: str | None = None
    file: str | None = None
    device: str | None = None
    play: str | None = None
    playback: str | None = None

    @field_validator("channels", "device", "play", "playback", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        if isinstance(value, list) and all(type(entry) is int for entry in value):
            return ",".join(map(str, value))
        return str(value) if type(value) is int else value

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if bool(self.file) == bool(self.device):
            raise ValueError("a node has one source: give it either a file or a device")
        return self


class _File(_Table):
    nodes: list[_NodeTable] = Field(min_length=2, max_length=MAX_NODES)
    topology: Literal["full", "line", "ring", "star", "random"] | None = None
    links: list[tuple[str, str]] | None = None
    listeners: list[tuple[str, str]] | None = None
    sample_rate: int = Field(16_000, ge=MIN_SAMPLE_RATE, le=MAX_SAMPLE_RATE)
    link_delay_ms: float = Field(64.0, ge=20, le=500)
    relay: bool = True
    align: bool = True
    keys: str | None = None
    config: str = "default"
    audiogram: str | None = None
    settings: dict[str, Any] = {}
    impairment: Impairment = Impairment()


@dataclass(frozen=True)
class NodeConfig:
    """One node. `channels` are columns of its own source, and `play` is an output device.

    playback: the columns of its source that hold what a loudspeaker plays; None leaves that to
        the array's preset
    """

    name: str
    address: Address
    channels: list[int]
    file: Path | None
    device: str | None
    play: str | None
    playback: list[int] | None = None


@dataclass(frozen=True)
class NetworkConfig:
    """A checked network file. `layout` numbers all nodes' microphones as if in one recording."""

    path: Path
    nodes: list[NodeConfig]
    layout: Layout
    settings: Settings
    sample_rate: int
    link_delay_ms: float
    relay: bool
    align: bool
    audiogram: Audiogram | None
    impairment: Impairment
    key_folder: Path
    encrypted: bool
    flags: Flags

    def index(self, name: str) -> int:
        return _index(name, list(self.layout.names), str(self.path))

    def plan(self, index: int | None = None) -> "NetworkPlan":
        """A new plan on each call, because a node prunes its own as links come and go.

        index: the node whose playback follows all microphones. With `feedback` a node that names
            none has one column, for what it plays
        """
        from dansf_audio.network.routing import NetworkPlan

        named = None if index is None else self.nodes[index].playback
        first, count = self.layout.n_channels, len(named) if named else int(self.settings.feedback)
        try:
            return NetworkPlan(
                self.sample_rate,
                replace(self.layout, playback=range(first, first + count)),
                self.settings,
                audiogram=self.audiogram,
                link_delay=round(self.link_delay_ms * self.sample_rate / 1000),
                relay=self.relay,
            )
        except UserError as error:
            raise self.flags.blame(str(error), str(self.path)) from None


def load_network(path: Path, flags: Flags = NO_FLAGS) -> NetworkConfig:
    """Read a network file, whose paths are relative to its folder. No source or key is opened.

    flags: settings that override the file's
    """
    table = validate(_File, read_toml(path), str(path))
    try:
        network = _network(table, path, flags)
    except RefusedFlag:
        raise
    except UserError as error:
        raise UserError(f"{path}: {error}") from None
    try:
        _refuse_unsupported(table, network.settings)
    except UserError as error:
        raise flags.blame(str(error), str(path)) from None
    return network


def _network(table: _File, path: Path, flags: Flags) -> NetworkConfig:
    def resolve(name: str) -> Path:
        if "\0" in name:
            raise UserError(f"{name!r} cannot name a file: correct it")
        return path.parent / (Path.home() / name[2:] if name.startswith("~/") else name)

    nodes: list[NodeConfig] = []
    columns: list[range] = []
    for number, node in enumerate(table.nodes):
        name = check_name(node.name)
        channels = parse_channels(node.channels, f"the channels of {name}")
        playback = _playback(node.playback, name)
        Layout([channels], playback=playback or ())
        address = _address(node.address or "localhost", FIRST_PORT + number, name)
        file = resolve(node.file) if node.file else None
        nodes.append(NodeConfig(name, address, channels, file, node.device, node.play, playback))
        first = sum(map(len, columns))
        columns.append(range(first, first + len(channels)))
    address, uses = Counter(node.address for node in nodes).most_common(1)[0]
    if uses > 1:
        raise UserError(f"two nodes have the address {address}: give each its own port")

    names = [node.name for node in nodes]
    listeners = [
        (_index(left, names, "listeners"), _index(right, names, "listeners"))
        for left, right in table.listeners or ()
    ]
    config = resolve(table.config)
    settings = _settings(table, config if config.is_file() else table.config, flags)
    key_folder = resolve(table.keys or f"{path.stem}.keys")
    remote = not all(node.address.host.is_loopback for node in nodes)
    return NetworkConfig(
        path,
        nodes,
        Layout(columns, names, None if table.listeners is None else listeners),
        settings,
        table.sample_rate,
        table.link_delay_ms,
        table.relay,
        table.align,
        read_audiogram(resolve(table.audiogram)) if table.audiogram else None,
        table.impairment,
        key_folder,
        remote or table.keys is not None or key_folder.exists(),
        flags,
    )


def _playback(text: str | None, name: str) -> list[int] | None:
    if text is None:
        return None
    return [] if text.lower() == "none" else parse_channels(text, f"the playback of {name}")


def _settings(table: _File, config: str | Path, flags: Flags) -> Settings:
    if table.topology and table.links is not None:
        raise UserError("topology and links both say which nodes are linked: keep one")
    links: Mapping[str, Any] = {"topology": table.topology} if table.topology else {}
    if table.links is not None:
        links = {"edges": table.links}
    return override(load_settings(config), table.settings, links, flags, where="settings")


def _refuse_unsupported(table: _File, settings: Settings) -> None:
    if settings.mode == "central":
        raise UserError('mode = "central" would send all raw audio: use "dansf", or run enhance')
    if settings.outputs == "broadcast":
        raise UserError('outputs = "broadcast" would wait for the network: use "local"')
    if settings.direction_deg is not None:
        raise UserError("separate devices have no common geometry: remove direction_deg")
    if settings.target == "front" and (table.align or any(node.device for node in table.nodes)):
        raise UserError(
            'target = "front" needs both ears on one clock: use "speech", '
            "or files of one recorder with align = false"
        )


def _index(name: str, names: list[str], where: str) -> int:
    if name not in names:
        raise UserError(
            f"{where}: there is no node {name!r}{suggestion(name, names)}: "
            f"use one of {', '.join(names)}"
        )
    return names.index(name)


def _address(text: str, default_port: int, name: str) -> Address:
    """Parse a numeric address. Looking up a lost peer's name would stall the other links."""
    host, colon, port = text.removeprefix("tcp://").rpartition(":")
    if not colon or port.endswith("]"):
        host, port = host + colon + port, str(default_port)
    try:
        address = Address(
            ipaddress.ip_address(_LOOPBACK if host == "localhost" else host.strip("[]")), int(port)
        )
    except ValueError:
        raise UserError(
            f"the address {text[:60]!r} of {name} is not an IP address and a port: "
            f"write it as in 192.168.1.20:{FIRST_PORT}"
        ) from None
    if address.host.is_unspecified or address.host.is_multicast or not 0 < address.port < 2**16:
        raise UserError(
            f"no peer could reach {name} at {address}: give its machine's own address, "
            "and a port from 1 to 65535"
        )
    return address
