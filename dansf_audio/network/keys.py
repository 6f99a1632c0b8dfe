"""CURVE keys: one pair per node, as ZeroMQ's certificate files in one folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from dansf_audio.errors import UserError
from dansf_audio.io.atomic import atomic_folder
from dansf_audio.io.text import read_text
from dansf_audio.network.description import Network

_KEY_LENGTH = 40  # in Z85


class Keys(NamedTuple):
    """In Z85. public: of the node itself and of its neighbours"""

    secret: bytes
    public: Mapping[int, bytes]


def load_zmq() -> ModuleType:
    try:
        import zmq
    except ImportError:
        raise UserError("nodes talk through ZeroMQ: pip install pyzmq") from None
    return zmq


def make_keys(network: Network, names: Iterable[str], *, overwrite: bool) -> list[Path]:
    """NAME.key is for every machine, and NAME.key_secret for that node's alone."""
    zmq, folder = load_zmq(), network.key_folder
    texts = {}
    for name in names:
        public, secret = (key.decode() for key in zmq.curve_keypair())
        texts[f"{name}.key"] = shared = f'curve\n    public-key = "{public}"\n'
        texts[f"{name}.key_secret"] = f'{shared}    secret-key = "{secret}"\n'
    paths = [folder / name for name in texts]
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file, and keys need a folder: move it, or set keys")
    if not overwrite and (old := next((path for path in paths if path.exists()), None)):
        raise UserError(f"{old} exists: add --overwrite, and then copy the new keys to all nodes")
    with atomic_folder(folder, overwrite=overwrite) as draft:
        for name, text in texts.items():
            (draft / name).touch(0o600 if name.endswith("secret") else 0o644)
            (draft / name).write_text(text, "ascii")
    return paths


def load_keys(network: Network, index: int, neighbours: Iterable[int]) -> Keys | None:
    """None if the network goes without, which only one on loopback may."""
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


def _read(network: Network, name: str, field: str) -> bytes:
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
