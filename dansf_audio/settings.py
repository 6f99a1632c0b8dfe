"""The processing settings: frozen, validated once, and passed down."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

MIN_SAMPLE_RATE = 8_000
MAX_SAMPLE_RATE = 192_000
MAX_STREAMS = 8
MAX_TALKERS = 6
_NEURAL_ATTENUATION_DB, _OTHER_ATTENUATION_DB = 40.0, 20.0  # the other masks' gains are rougher
_BROADCAST_LOOKAHEAD_MS = 40
_WHOLE_TAKE_MEMORY_S = 8.0

TargetName = Literal["speech", "front", "nearest", "each"]


class Settings(BaseModel):
    """Each field is a key of a configuration file; docs/configuration.md explains them.

    Only the values matter, and not which of them were given: equal settings give equal results.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    problem: Literal["mmse", "lcmv"] = "mmse"
    mode: Literal["dansf", "central", "local"] = "dansf"
    topology: Literal["full", "line", "ring", "star", "random"] = "full"
    edges: tuple[tuple[int | str, int | str], ...] | None = None
    seed: int = Field(0, ge=0)
    streams: int = Field(2, ge=1, le=MAX_STREAMS)
    auto_streams: bool = True
    link_kbps: float | None = Field(None, ge=16, le=10_000)
    link_loss: float = Field(0.0, ge=0, le=1)
    link_burst_ms: float = Field(0.0, ge=0, le=10_000)
    link_delay_ms: float = Field(0.0, ge=0, le=1000)
    outputs: Literal["local", "broadcast"] = "local"

    mask: Literal["neural", "classic", "deepfilternet"] = "neural"
    target: TargetName = "speech"
    talkers: int | None = Field(None, ge=1, le=MAX_TALKERS)
    direction_deg: float | None = Field(None, ge=-360, le=360)
    null_deg: float | None = Field(None, ge=-360, le=360)

    lookahead_ms: float = Field(64.0, ge=2, le=64)
    whole_take: bool = False
    frame_ms: float = Field(96.0, ge=16, le=4000)
    memory_s: float = Field(3.0, ge=0.1, le=600)
    compressor_step: float = Field(0.05, ge=0, le=1)

    dereverb: bool | None = None
    rank: int = Field(2, ge=1, le=8)
    speech_distortion_weight: float = Field(1.0, ge=0, le=100)
    max_attenuation_db: float | None = Field(None, ge=0, le=60)
    keep_noise: float = Field(0.0, ge=0, le=1)
    full_scale_db_spl: float | None = Field(None, ge=60, le=150)

    feedback: bool = False
    own_voice_db: float | None = Field(None, ge=-40, le=10)
    keep_warnings: bool = False

    @property
    def attenuation_db(self) -> float:
        """The limit in force. Unless one is set, LCMV has no output gain: it is distortionless."""
        if self.max_attenuation_db is not None:
            return self.max_attenuation_db
        if self.problem == "lcmv":
            return 0.0
        return _NEURAL_ATTENUATION_DB if self.mask == "neural" else _OTHER_ATTENUATION_DB

    @property
    def dereverberates(self) -> bool:
        """Whether late reverberation is removed. Unless asked, LCMV keeps it, as it is speech."""
        return self.problem == "mmse" if self.dereverb is None else self.dereverb

    @property
    def target_in_force(self) -> TargetName | Literal["direction"]:
        """Whom the nodes keep. A direction overrides `target`."""
        return self.target if self.direction_deg is None else "direction"

    @property
    def has_turns(self) -> bool:
        """Whether each output has a talker of its own, so that a run can tell who spoke when."""
        return self.target_in_force in ("nearest", "each")

    @property
    def separates(self) -> bool:
        """Whether the outputs are the people that a survey of the take finds, and not the nodes."""
        return self.target_in_force == "each"

    def for_whole_take(self) -> "Settings":
        """These settings with `whole_take`. A memory that is at its default follows it."""
        keys = self.model_dump() | {"whole_take": True}
        if not self.whole_take and self.memory_s == Settings().memory_s:
            del keys["memory_s"]
        return Settings(**keys)

    @model_validator(mode="before")
    @classmethod
    def _add_dependent_defaults(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if keys.get("target") == "nearest" and keys.get("direction_deg") is None:
            keys = {"streams": MAX_STREAMS, **keys}  # each link then takes as many as it needs
        if "streams" in keys:
            keys = {"auto_streams": False, **keys}
        if keys.get("whole_take"):
            keys = {"memory_s": _WHOLE_TAKE_MEMORY_S, **keys}
        return keys

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.talkers is not None and not self.separates:
            raise ValueError(
                'talkers counts the tracks of target = "each": set that, or leave it out'
            )
        if self.null_deg is not None and (self.problem != "lcmv" or self.direction_deg is None):
            raise ValueError('null_deg needs problem = "lcmv" and a direction_deg: set both')
        if self.outputs == "broadcast" and self.lookahead_ms < _BROADCAST_LOOKAHEAD_MS:
            raise ValueError(
                'outputs = "broadcast" waits for a whole frame: '
                f"set lookahead_ms to {_BROADCAST_LOOKAHEAD_MS} or more"
            )
        if self.outputs == "broadcast" and self.null_deg is not None:
            raise ValueError('a null needs each node\'s own solution: set outputs = "local"')
        conflicts = {
            "link_kbps": self.link_kbps,
            "link_loss": self.link_loss,
            "link_delay_ms": self.link_delay_ms,
            f'target = "{self.target}"': self.has_turns,
        }
        for key, is_set in conflicts.items():
            if is_set and self.outputs == "broadcast":
                raise ValueError(
                    f'{key} does not work with broadcast outputs: set outputs = "local"'
                )
        if self.whole_take and self.lookahead_ms < _BROADCAST_LOOKAHEAD_MS:
            raise ValueError("whole_take has unlimited look-ahead: leave lookahead_ms out")
        return self
