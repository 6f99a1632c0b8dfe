"""Settings from the command line, and messages that call them by their flags' names."""

import re
from collections.abc import Mapping
from typing import Any

from dansf_audio.errors import UserError
from dansf_audio.settings import Settings

# A key as a word of a message, and the value in `key = "value"` if it has one.
_KEY = re.compile(rf'(?<!\S)({"|".join(Settings.model_fields)})(?: = "(\w+)")?(?![^\s:,])')


class RefusedFlag(UserError):
    """A flag is at fault, so the message is not to be given a file's name."""


class Flags(dict[str, Any]):
    """The settings that were given as flags, by key.

    names: the flag for each key that has one, whether or not it was given
    """

    def __init__(self, values: Mapping[str, Any], names: Mapping[str, str]) -> None:
        super().__init__(values)
        self._names = names

    def arguments(self) -> list[str]:
        """The flags as words of a command line."""
        return [self._argument(key) for key in self]

    def blame(self, fault: str, where: str) -> UserError:
        """The error for a fault of the settings that these flags and the file `where` make up.

        The fault is that of the first key that it names: of its flag if given, else of the file.
        """
        keys = [match[1] for match in _KEY.finditer(fault)]
        if keys and keys[0] in self:
            return RefusedFlag(_in_flags(fault, self._names))
        if involved := [self._argument(key) for key in self if key in keys]:
            where += f" with {' '.join(involved)}"
        return UserError(f"{where}: {fault}")

    def reword(self, message: str) -> str:
        """The message, with the keys that were given as flags called by those."""
        return _in_flags(message, {key: self._names[key] for key in self})

    def _argument(self, key: str) -> str:
        flag, value = self._names[key], self[key]
        if isinstance(value, bool):
            return flag if value else flag.replace("--", "--no-", 1)
        return f"{flag}={value}"


NO_FLAGS = Flags({}, {})


def _in_flags(message: str, names: Mapping[str, str]) -> str:
    def replace(match: re.Match[str]) -> str:
        key, value = match.groups()
        # Within a sentence, a key such as `streams` may be an ordinary word.
        is_key = value or "_" in key or match.start() == 0
        if key not in names or not is_key:
            return match[0]
        return f"{names[key]} {value}" if value else names[key]

    return _KEY.sub(replace, message)
