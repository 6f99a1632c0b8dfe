"""Describe the public surface of whichever dansf_audio is imported, through public means only."""

import contextlib
import inspect
import io
import re

import dansf_audio
from dansf_audio import fusion
from dansf_audio.cli.main import run


def parameters(function):
    """[name, kind, default] of each parameter. The default is its repr, or None if required."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def find(name):
    """The object for a name such as `Enhancer.process` or `fusion.Network`."""
    found = fusion if name.startswith("fusion.") else dansf_audio
    for part in name.removeprefix("fusion.").split("."):
        found = getattr(found, part)
    return found


def setting_limits():
    """For each key of `Settings`, the words that it allows and the range of its numbers."""
    limits = {}
    for key, schema in dansf_audio.Settings.model_json_schema()["properties"].items():
        forms = schema.get("anyOf", [schema])
        limits[key] = [value for form in forms for value in form.get("enum", ())]
        limits[key] += [
            form[end] for form in forms for end in ("minimum", "maximum") if end in form
        ]
    return limits


def flags(command):
    """For each flag in a command's help: None if it is a switch, else its choices, if any."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert run([*command.split(), "--help"]) == 0
    found = {}
    for names, value in re.findall(
        r"^  (-[\w-]+(?:(?:, | / )-[\w-]+)*)( \S+)?", printed.getvalue(), re.M
    ):
        choices = re.fullmatch(r" [<\[]([a-z0-9|]+\|[a-z0-9]+)[>\]]", value)
        for name in re.split(", | / ", names):
            found[name] = (choices[1].split("|") if choices else []) if value else None
    return found
