import sys
from types import SimpleNamespace

import pytest

from dansf_audio.cli import keyboard


def test_arrows_are_named_and_a_function_key_solos_no_node():
    keys = keyboard.split_keys("a\x1b[A\x1bOD\x1b[15~ \x1b[1;5C")
    assert keys == ["a", "up", "left", " ", "right"]


@pytest.mark.parametrize(
    ("typed", "keys"),
    [
        (b"\xe0H\0K ", ["up", "left", " "]),
        (b"\xe0", ["\xe0"]),
        (b"\xe0q", ["\xe0", "q"]),
        (b"\xe0Q\xe0S\0;1", ["1"]),  # Page Down, Delete and F1 neither quit nor solo
    ],
)
def test_windows_keys_are_read_without_waiting_for_another(monkeypatch, typed, keys):
    pending = [bytes([byte]) for byte in typed]
    # Where the real getch would block, this one raises.
    msvcrt = SimpleNamespace(kbhit=lambda: bool(pending), getch=lambda: pending.pop(0))
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    terminal = SimpleNamespace(isatty=lambda: True)
    monkeypatch.setattr(keyboard, "sys", SimpleNamespace(platform="win32", stdin=terminal))
    with keyboard.keyboard() as read:
        assert read(0) == keys
