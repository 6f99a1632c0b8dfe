"""The keys of a room file. docs/rooms.md explains them."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from unicodedata import category

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from dansf_audio.io.configurations import override
from dansf_audio.layout import MAX_CHANNELS, MAX_NODES, MAX_PLAYBACK, Position
from dansf_audio.settings import MAX_SAMPLE_RATE, MAX_STREAMS, MIN_SAMPLE_RATE, Settings

MAX_SIDE_M = 100.0
MAX_ORDER = 20
MIN_DURATION_S, MAX_DURATION_S = 0.1, 600.0
MAX_SOURCES = 32
MAX_WANTED = 8
SOURCE_KINDS = ("talkers", "noises", "loudspeakers", "alarms")
MAX_POINTS = 10_000
MAX_START_S = 10.0
MAX_CLOCK_PPM = 1000.0
MAX_DELAY_MS = 2000.0


def _single_line(text: str) -> str:
    if any(category(letter) in ("Cc", "Zl", "Zp") or letter in "\ufffe\uffff" for letter in text):
        raise ValueError("a name is one line with no control characters: remove them")
    return text


Name = Annotated[str, Field(min_length=1, max_length=80), AfterValidator(_single_line)]
File = Annotated[str, Field(min_length=1), AfterValidator(_single_line)]
Side = Annotated[float, Field(ge=1, le=MAX_SIDE_M)]
Seconds = Annotated[float, Field(ge=0, le=1e6)]
Angle = Annotated[float, Field(ge=-1e6, le=1e6)]
Start = Annotated[float, Field(ge=0, le=MAX_START_S)]
Drift = Annotated[float, Field(ge=-MAX_CLOCK_PPM, le=MAX_CLOCK_PPM)]
Count = Annotated[int, Field(ge=1)]
Channels = Annotated[tuple[Count, ...], Field(min_length=1)]


def _material(value: Any) -> Any:
    if isinstance(value, str) or (type(value) in (int, float) and 0 <= value <= 1):
        return value
    raise ValueError("give a material's name, or an absorption from 0 to 1")


def _for_both_ears(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


def _for_all_surfaces(value: Any) -> Any:
    if isinstance(value, str | int | float):
        return dict.fromkeys(("walls", "floor", "ceiling"), value)
    return value


Material = Annotated[str | float, BeforeValidator(_material)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Materials(_Table):
    walls: Material
    floor: Material
    ceiling: Material
    west: Material | None = None
    east: Material | None = None
    south: Material | None = None
    north: Material | None = None


class Listener(_Table):
    name: Name | None = None
    position: Position | None = None
    facing_deg: Angle = 0.0
    turns: tuple[tuple[Seconds, Angle], ...] = Field((), max_length=MAX_POINTS)
    head: File = "sphere"
    microphones: int = Field(3, ge=1, le=8)
    left: Channels = (1,)
    right: Channels = (2,)
    wants: str | None = None
    start_s: Annotated[tuple[Start, Start], BeforeValidator(_for_both_ears)] = (0.0, 0.0)
    clock_ppm: Annotated[tuple[Drift, Drift], BeforeValidator(_for_both_ears)] = (0.0, 0.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_times("turns", [turn[0] for turn in self.turns])
        if self.head == "sphere" and self.model_fields_set & {"left", "right"}:
            raise ValueError("left and right choose a SOFA file's receivers: give a head too")
        if self.head != "sphere" and "microphones" in self.model_fields_set:
            raise ValueError("a SOFA head has its own microphones: choose them by left and right")
        return self


class Device(_Table):
    name: Name | None = None
    position: Position | None = None
    facing_deg: Angle = 0.0
    microphones: int = Field(2, ge=1, le=MAX_CHANNELS)
    radius: float = Field(0.04, ge=0.001, le=2)
    offsets: tuple[Position, ...] | None = Field(None, min_length=1, max_length=MAX_CHANNELS)
    array: File | None = None
    nodes: tuple[Channels, ...] | None = Field(None, min_length=1)
    wants: str | None = None
    start_s: Start = 0.0
    clock_ppm: Drift = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        ring = bool(self.model_fields_set & {"microphones", "radius"})
        if ring + (self.offsets is not None) + (self.array is not None) > 1:
            raise ValueError("give only one of microphones (with radius), offsets and array")
        return self


def _in_order(spans: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(a >= b for a, b in spans) or any(a[1] > b[0] for a, b in pairwise(spans)):
        raise ValueError("these must be [start, end] pairs in order: sort them by time")
    if any(end - start < MIN_DURATION_S - 1e-9 for start, end in spans):
        raise ValueError(f"a turn is under {MIN_DURATION_S:g} s: lengthen it")
    return spans


Spans = Annotated[
    tuple[tuple[Seconds, Seconds], ...], Field(min_length=1), AfterValidator(_in_order)
]


class Source(_Table):
    """A sound. It reaches the microphones through its measured `response`, or else is traced."""

    name: Name | None = None
    position: Position | None = None
    level_db: float = Field(0.0, ge=-60, le=60)
    response: File | None = None
    channels: Channels | None = None
    measurement: Count | None = None
    azimuth_deg: Angle | None = None

    @model_validator(mode="after")
    def _check_response(self) -> Self:
        for key in ("channels", "measurement", "azimuth_deg"):
            if self.response is None and getattr(self, key) is not None:
                raise ValueError(f"{key} chooses from a measured response: give response too")
        if self.measurement is not None and self.azimuth_deg is not None:
            raise ValueError("measurement and azimuth_deg both choose a measurement: keep one")
        return self


class Talker(Source):
    audio: File | None = None
    path: tuple[tuple[Seconds, float, float, float], ...] = Field((), max_length=MAX_POINTS)
    speaks: Spans | None = None
    wearer: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_times("path", [point[0] for point in self.path])
        if self.wearer is not None and (self.position or self.path):
            raise ValueError("a wearer's voice is fixed to the head: remove its position and path")
        if self.response is not None and self.path:
            raise ValueError("a measured response is of one place: remove path")
        if not (self.position or self.response or self.wearer):
            raise ValueError("position is missing: add it, or a measured response, or a wearer")
        return self


class Noise(Source):
    audio: File = "pink"


class _Player(Source):
    """A source that plays at set times, at a level relative to the talkers'."""

    plays: Spans | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.position or self.response):
            raise ValueError("position is missing: add it, or a measured response")
        return self


class Loudspeaker(_Player):
    audio: File | None = None
    delay_ms: float = Field(0.0, ge=0, le=MAX_DELAY_MS)


class Alarm(_Player):
    audio: File = "smoke-alarm"


class Room(_Table):
    """A checked room file. Lengths are in metres."""

    description: str = Field("", max_length=1000)
    size: tuple[Side, Side, Side] | None = None
    rt60_s: float | None = Field(None, ge=0)
    materials: Annotated[Materials | None, BeforeValidator(_for_all_surfaces)] = None
    reflection_order: int = Field(4, ge=0, le=MAX_ORDER)
    sample_rate: int = Field(16_000, ge=MIN_SAMPLE_RATE, le=MAX_SAMPLE_RATE)
    duration_s: float | None = Field(None, ge=MIN_DURATION_S, le=MAX_DURATION_S)
    snr_db: float = Field(0.0, ge=-40, le=80)
    sensor_noise_db: float = Field(-45.0, ge=-200, le=20)
    topology: Literal["full", "line", "ring", "star", "random"] | None = None
    edges: tuple[tuple[int | str, int | str], ...] | None = None
    streams: int | None = Field(None, ge=1, le=MAX_STREAMS)
    target: Literal["speech", "front", "nearest"] | None = None
    own_voice_db: float | None = None
    seed: int = Field(0, ge=0)
    listeners: tuple[Listener, ...] = Field((), max_length=MAX_NODES // 2)
    devices: tuple[Device, ...] = Field((), max_length=MAX_NODES)
    talkers: tuple[Talker, ...] = Field((), max_length=MAX_SOURCES)
    noises: tuple[Noise, ...] = Field((), max_length=MAX_SOURCES)
    loudspeakers: tuple[Loudspeaker, ...] = Field((), max_length=MAX_PLAYBACK)
    alarms: tuple[Alarm, ...] = Field((), max_length=MAX_SOURCES)

    # Where it was read from: the files that it names are relative to that.
    _path: Path = Path("room.toml")

    @field_validator("listeners", "devices", *SOURCE_KINDS, mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        """`[talkers]` is as good as one `[[talkers]]`."""
        return [value] if isinstance(value, dict) else value

    @property
    def path(self) -> Path:
        return self._path

    @property
    def name(self) -> str:
        """The name of the folder for its results."""
        return self._path.stem.strip(". ") or "room"

    def read_from(self, path: Path) -> Self:
        self._path = path
        return self

    def resolve(self, file: str) -> Path:
        """A file that the room names. It may not exist."""
        path = Path(file.replace("\\", "/"))
        with suppress(RuntimeError):  # the name only looks like a home folder
            path = path.expanduser()
        return self._path.parent / path

    def sources(self, kind: str) -> list[tuple[str, Source]]:
        """The name and the table of each source of one of SOURCE_KINDS."""
        tables = enumerate(getattr(self, kind), 1)
        return [(table.name or f"{kind.removesuffix('s')}{k}", table) for k, table in tables]

    @property
    def talker_names(self) -> list[str]:
        return [name for name, _ in self.sources("talkers")]

    @property
    def listener_names(self) -> list[str]:
        if len(self.listeners) == 1:
            return [self.listeners[0].name or "listener"]
        return [each.name or f"listener{k}" for k, each in enumerate(self.listeners, 1)]

    def configure(self, settings: Settings, flags: Mapping[str, Any] | None = None) -> Settings:
        """Apply the room's own settings to `settings`, and then `flags`."""
        keys = {"topology", "edges", "streams", "target", "own_voice_db"}
        implied = self.model_dump(include=keys, exclude_none=True)
        if len(self.wanted_talkers) > settings.streams:
            implied.setdefault("streams", len(self.wanted_talkers))
        if self.topology == "random":
            implied["seed"] = self.seed
        return override(settings, implied, flags or {}, where=str(self.path))

    @property
    def wanted_talkers(self) -> set[str]:
        owners: list[Listener | Device] = [*self.listeners, *self.devices]
        return {each.wants for each in owners if each.wants is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.size is None:
            self._check_measured()
        else:
            self._check_placed()
        if self.topology is not None and self.edges is not None:
            raise ValueError("topology and edges both give the links: keep one")
        if not self.talkers:
            raise ValueError("the room has no talker: add a [[talkers]] table with a position")
        if not self.listeners and not self.devices:
            raise ValueError("the room has no microphone: add a [[listeners]] or [[devices]] table")
        names = self.talker_names
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two talkers are named {twice[0]!r}: give each its own name")
        if unknown := sorted(self.wanted_talkers - set(names)):
            raise ValueError(f"wants = {unknown[0]!r} names no talker: use {', '.join(names)}")
        if len(self.wanted_talkers) > MAX_WANTED:
            raise ValueError(
                f"nodes want {len(self.wanted_talkers)} different talkers, past the limit of "
                f"{MAX_WANTED} streams on a link: let some want the same"
            )
        for name, talker in zip(names, self.talkers, strict=True):
            if talker.wearer is not None and self.listener_names.count(talker.wearer) != 1:
                listeners = ", ".join(self.listener_names) or "a [[listeners]] table"
                raise ValueError(f"wearer = {talker.wearer!r} names no listener: use {listeners}")
            if name in self.wanted_talkers and talker.position is None and talker.wearer is None:
                raise ValueError(f"a node wants {name}, and so must know where: give a position")
        return self

    def _check_placed(self) -> None:
        if (self.rt60_s is None) == (self.materials is None):
            raise ValueError("give either rt60_s or materials, to say how the walls reflect")
        for kind in ("listeners", "devices"):
            for number, table in enumerate(getattr(self, kind), 1):
                if table.position is None:
                    raise ValueError(f"[[{kind}]] number {number} has no position: add one")

    def _check_measured(self) -> None:
        """Without a size there is no geometry, and so nothing that needs one."""
        sources = [each for kind in SOURCE_KINDS for each in self.sources(kind)]
        if traced := [name for name, table in sources if table.response is None]:
            raise ValueError(f"size is missing: add it, or give {traced[0]} a measured response")
        tables: list[BaseModel] = [self, *self.listeners, *self.devices]
        for table in tables + [table for _, table in sources]:
            for key in ("rt60_s", "materials", "position", "turns", "wants"):
                if getattr(table, key, None):
                    raise ValueError(f"{key} needs the room's size: add size, or remove {key}")


def _check_times(key: str, times: list[float]) -> None:
    if any(a >= b for a, b in pairwise([0.0, *times])):
        raise ValueError(f"the times in {key} must rise from above 0: start each entry with one")
