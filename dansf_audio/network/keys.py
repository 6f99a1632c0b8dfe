"""CURVE keys: one pair per node, as ZeroMQ's certificate files in one folder."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from dansf_audio.errors import UserError
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.io.text import read_text
from dansf_audio.network.config import NetworkConfig

_KEY_LENGTH = 40  # in Z85


class Keys(NamedTuple):
    """A node's secret key, and the public keys of itself and its neighbours, in Z85."""

    secret: bytes
    public: Mapping[int, bytes]


def load_zmq() -> ModuleType:
    try:
        import zmq
    except ImportError:
        raise UserError("nodes talk through ZeroMQ: pip install pyzmq") from None
    return zmq


def make_keys(network: NetworkConfig, names: Sequence[str], *, overwrite: bool) -> list[Path]:
    """Write NAME.key, for every machine, and NAME.key_secret, for that node's alone."""
    from zmq.auth import create_certificates

    folder = network.key_folder
    paths = [folder / f"{name}.{kind}" for name in names for kind in ("key", "key_secret")]
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file, and keys need a folder: move it, or set keys")
    if not overwrite and (old := next((path for path in paths if path.exists()), None)):
        raise UserError(f"{old} exists: add --overwrite, and then copy the new keys to all nodes")
    with atomic_folder(folder, overwrite=overwrite) as draft:
        for name in names:
            (draft / f"{name}.key_secret").touch(0o600)
            create_certificates(draft, name)
    return paths


def load_keys(network: NetworkConfig, index: int, neighbours: Iterable[int]) -> Keys | None:
    """A node's keys, or None for a network on loopback that has none."""
    if not network.encrypted:
        return None
    zmq, names = load_zmq(), network.layout.names
    if not zmq.has("curve"):
        raise UserError("this ZeroMQ was built without CURVE: install pyzmq from its wheel")
    public = {k: _read(network, f"{names[k]}.key", "public-key") for k in (index, *neighbours)}
    secret = _read(network, f"{names[index]}.key_secret", "secret-key")
    if zmq.curve_public(secret) != public[index]:
        raise UserError(
            f"{names[index]}.key and {names[index]}.key_secret in {network.key_folder} are not a "
            "pair: copy both from where they were made"
        )
    if len(set(public.values())) < len(public):
        raise UserError(f"two nodes have the same key in {network.key_folder}: make one for each")
    return Keys(secret, public)


def _read(network: NetworkConfig, name: str, field: str) -> bytes:
    """One key. Unlike `zmq.auth.load_certificate`, this reads a file re-saved as UTF-16."""
    from zmq.utils.z85 import Z85CHARS, decode

    path = network.key_folder / name
    if not path.exists():
        raise UserError(
            f"there is no key {path}, and beyond this machine nodes talk only with keys: "
            f"run `dansf-audio node {network.path} --make-keys` once, and copy them to each machine"
        )
    for line in read_text(path).splitlines():
        label, _, value = line.partition("=")
        key = value.strip().strip('"').encode()
        if label.strip() == field and len(key) == _KEY_LENGTH and set(key) <= set(Z85CHARS):
            try:
                decode(key)
            except Exception:  # struct's error, for five letters that are past 32 bits
                break
            return key
    raise UserError(f"{path} holds no valid {field}: copy it again from where it was made")
