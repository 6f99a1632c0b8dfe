"""Reading and validating text files, with one-line messages for their faults."""

import codecs
import locale
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from dansf_audio.errors import InputWarning, UserError

FORMAT = 1
MAX_TEXT_BYTES = 4_000_000

Model = TypeVar("Model", bound=BaseModel)

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of what was typed.
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u2018\u2019\u2212\u2013\xa0\u202f", "\"\"''--  ")


def read_text(path: str | PathLike[str]) -> str:
    """Unicode in any form, or else a legacy code page, with a warning. Lines end in \\n."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except FileNotFoundError:
        raise UserError(f"there is no file {path}: check its name") from None
    except OSError as error:
        raise UserError(f"cannot read {path} ({error.strerror}): give a readable file") from None
    if len(data) > MAX_TEXT_BYTES:
        raise UserError(
            f"{path} is past the limit of {MAX_TEXT_BYTES // 10**6} MB for a text file: "
            "check that it is the file you meant"
        )
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        text = _decode_legacy(data, error, str(path))
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise UserError(f"{path} is not a text file: save it as UTF-8 text")
    return re.sub(r"\r+\n|\r", "\n", text)


def read_toml(path: str | PathLike[str]) -> dict[str, Any]:
    """The file's keys, with `format` checked and removed."""
    text = read_text(path)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        try:
            data = tomllib.loads(text.translate(_TYPOGRAPHY))
        except (ValueError, RecursionError):
            raise UserError(f"{path} is not valid TOML: {_toml_fault(error, text)}") from None
    check_format(data.pop("format", FORMAT), str(path))
    return data


def check_format(version: object, where: str) -> None:
    """Refuse what a later release wrote."""
    if type(version) is not int or version < 1:
        raise UserError(f"{where}: format is {_short(version)}: write format = {FORMAT}")
    if version > FORMAT:
        raise UserError(
            f"{where} has format {version}, and this release reads up to {FORMAT}: "
            "upgrade dansf-audio"
        )


def validate(model: type[Model], data: Mapping[str, Any], where: str) -> Model:
    """`data` as a `model`, or a UserError that begins with `where`."""
    try:
        return build_model(model, data)
    except UserError as error:
        raise UserError(f"{where}: {error}") from None


def build_model(model: type[Model], data: Mapping[str, Any]) -> Model:
    """`data` as a `model`, or a UserError that describes its first fault."""
    _refuse_booleans(model, data)
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and is the more useful of the two.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise UserError(_describe(model, faults[0])) from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The words ` (did you mean ...?)`, or nothing if no choice is close."""
    word, choices = word.casefold(), list(choices)
    close = get_close_matches(word, choices, n=1)
    close = close or [choice for choice in choices if len(word) > 2 and word in choice][:1]
    return "".join(f" (did you mean {choice}?)" for choice in close)


def printable(text: object) -> str:
    """The text as one line that is safe to print: control characters become escapes."""
    return "".join(
        letter.encode("unicode_escape").decode()
        if unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp")
        or "\u202a" <= letter <= "\u202e"
        else letter
        for letter in str(text)
    )


def _refuse_booleans(
    model: type[BaseModel], value: Any, location: tuple[int | str, ...] = ()
) -> None:
    """Refuse true and false where numbers belong, which pydantic would take for 1 and 0."""
    if isinstance(value, Mapping | list | tuple):
        for step, entry in value.items() if isinstance(value, Mapping) else enumerate(value):
            _refuse_booleans(model, entry, (*location, step))
    elif isinstance(value, bool):
        key = max(k for k, step in enumerate(location) if isinstance(step, str))
        table = _locate(model, location[:key])[1]
        field = table.model_fields.get(str(location[key]))
        # A key of a table without a model, such as a network's `settings`, is checked on use.
        if field and not any(kind in (bool, Any) for kind in _types(field.annotation)):
            path = _locate(model, location)[0]
            raise UserError(f"{path} is not a switch: give it a value")


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that stands beside each ASCII letter.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _decode_legacy(data: bytes, error: UnicodeDecodeError, where: str) -> str:
    """Decode what Excel or an old editor saved, and show a line so that the user can check it."""
    number = len(re.findall(rb"\r*\n|\r", data[: error.start])) + 1
    if b"\0" in data.rstrip(b"\0") or data.startswith(codecs.BOM_UTF8):
        raise UserError(f"{where} is not a text file, or is damaged: save it as UTF-8 text")
    # No code page is marked in a file. Only the Macintosh's came with lone carriage returns.
    system = codecs.lookup(locale.getencoding()).name
    usual = system if system.startswith("cp") else "cp1252"
    code_page = "mac-roman" if b"\r" in data and b"\n" not in data else usual
    text = data.decode(errors="surrogateescape")
    stray = "[\udc80-\udcff]"
    if 2 * len(re.findall(stray, text)) <= len(re.findall("[^\0-\x7f]", text)):  # mostly UTF-8
        text = re.sub(stray, lambda c: bytes([ord(c[0]) & 0xFF]).decode(code_page, "replace"), text)
    else:
        text = data.decode(code_page, "replace")
    line = re.split(r"\r*\n|\r", text)[number - 1].strip()
    warnings.warn(
        f"{where} is not UTF-8, so it is read as {code_page}: if line {number} is not "
        f"{_short(line)}, save it as UTF-8",
        InputWarning,
        stacklevel=2,
    )
    return text


def _toml_fault(error: Exception, text: str) -> str:
    if isinstance(error, RecursionError):
        return "it is nested too deeply; remove brackets"
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else text.strip().rpartition("\n")[2]
    cure = "write key = value, once each, with text in quotes and decimals with a point"
    if "\\" in line:
        cure = "write a path with / or in 'single quotes'"
    return f"{str(error)[:120]} in {_short(line.strip())}; {cure}"


def _describe(model: type[BaseModel], fault: Mapping[str, Any]) -> str:
    path, table = _locate(model, fault["loc"])
    kind, value = fault["type"], fault["input"]
    if kind == "extra_forbidden":
        key, keys = str(fault["loc"][-1]), list(table.model_fields)
        guess = suggestion(key, keys)
        cure = "correct it" if guess else f"use {', '.join(keys)}"
        return f"unknown key {_short(key)}{f' in {path}' if path else ''}{guess}: {cure}"
    if kind == "missing":
        return f"{path} is missing: add it"
    if kind == "value_error":
        return f"{path}: {fault['ctx']['error']}" if path else str(fault["ctx"]["error"])
    guess = ""
    if kind == "literal_error" and isinstance(value, str):
        guess = suggestion(value, re.findall(r"'([^']*)'", fault["ctx"]["expected"]))
    need = re.sub(r"^\w+ should", "it should", fault["msg"]).replace(" after validation", "")
    need = re.sub(r"a valid dictionary.*", "a table", need).replace("a valid tuple", "a list")
    return f"{path} is {_short(value)}{guess}: {need.partition(', unable to')[0]}"


def _locate(model: type[BaseModel], location: Iterable[int | str]) -> tuple[str, type[BaseModel]]:
    """The place as a user would write it, with entries counted from 1, and its innermost table."""
    path = ""
    for step in location:
        if isinstance(step, int):
            path += f"[{step + 1}]"
        elif step in model.model_fields:
            path += f".{step}"
            model = next(_tables(model.model_fields[step].annotation), model)
    return path.lstrip("."), model


def _tables(annotation: Any) -> Iterator[type[BaseModel]]:
    return (t for t in _types(annotation) if isinstance(t, type) and issubclass(t, BaseModel))


def _types(annotation: Any) -> Iterator[Any]:
    """The innermost types of an annotation."""
    if not get_args(annotation):
        yield annotation
    for argument in get_args(annotation):
        yield from _types(argument)


def _short(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
