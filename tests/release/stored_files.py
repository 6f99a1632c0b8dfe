"""Reading what a release stored."""

import json
import re
import socket
from pathlib import Path


def read(path):
    return json.loads(Path(path).read_bytes())


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).glob("*/*")}


def keys(value, prefix=""):
    """Every key of a JSON value, with the keys that lead to it."""
    if isinstance(value, list):
        return {key for each in value for key in keys(each, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, each in items for key in (prefix + name, *keys(each, f"{prefix}{name}."))}


def programs():
    """The Python blocks of programs.md in the current folder."""
    return re.findall(r"```python\n(.*?)```", Path("programs.md").read_text(), re.S)


def run_node_alone(cli, name):
    """Run the first node of network.toml, with free ports in place of the stored ones."""
    text = Path("network.toml").read_text()
    with socket.create_server(("127.0.0.1", 0)) as absent_peer:
        with socket.create_server(("127.0.0.1", 0)) as own:
            for port, free in (("17801", own), ("17802", absent_peer)):
                text = text.replace(f':{port}"', f':{free.getsockname()[1]}"')
        Path("network.toml").write_text(text)
        return cli("node", "network.toml", "--name", name, "--wait", 0, "--seconds", 0.2)
