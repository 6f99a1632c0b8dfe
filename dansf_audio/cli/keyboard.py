"""Single key presses, with no Enter and no echo."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

# Waits this many seconds at most, and gives the keys pressed.
KeyReader = Callable[[float], list[str]]

_ARROWS = {"A": "up", "B": "down", "C": "right", "D": "left"}
_WINDOWS_ARROWS = {"H": "up", "P": "down", "M": "right", "K": "left"}


def split_keys(typed: str) -> list[str]:
    """Characters and arrows. Other escape sequences are dropped whole: they hold digits."""
    found = re.findall(r"\x1b[\[O][0-9;]*(.)|(.)", typed, re.DOTALL)
    return [letter or _ARROWS[last] for last, letter in found if letter or last in _ARROWS]


def split_windows_keys(typed: str) -> list[str]:
    """Characters and arrows. 0xE0 begins a special key only before a scan code: it is also à."""
    found = re.findall(r"(?:\0|\xe0(?=[G-Ss-w\x85-\xa4]))(.)|(.)", typed, re.DOTALL)
    return [
        letter or _WINDOWS_ARROWS[code]
        for code, letter in found
        if letter or code in _WINDOWS_ARROWS
    ]


def no_keys(wait_s: float) -> list[str]:
    time.sleep(wait_s)
    return []


@contextmanager
def keyboard() -> Iterator[KeyReader]:
    """The terminal is as it was afterwards. Without one, no key ever comes."""
    if sys.stdin is None or not sys.stdin.isatty():
        yield no_keys
    elif sys.platform == "win32":
        import msvcrt

        def poll(wait_s: float) -> list[str]:
            time.sleep(wait_s)
            typed = b""
            # Not getwch: kbhit cannot see the second half of a special key that it holds back.
            while msvcrt.kbhit():
                typed += msvcrt.getch()
            return split_windows_keys(typed.decode("latin-1"))

        yield poll
    else:
        import select
        import termios
        import tty

        terminal = sys.stdin.fileno()
        before = termios.tcgetattr(terminal)

        def read(wait_s: float) -> list[str]:
            if not _in_foreground(terminal):  # touching the terminal would suspend the sound
                return no_keys(wait_s)
            if termios.tcgetattr(terminal)[tty.LFLAG] & termios.ICANON:  # also after Ctrl-Z
                tty.setcbreak(terminal)
            if not select.select([terminal], [], [], wait_s)[0]:
                return []
            return split_keys(os.read(terminal, 256).decode("latin-1")) or no_keys(wait_s)

        try:
            yield read
        finally:
            with suppress(termios.error):  # the terminal has been closed
                if _in_foreground(terminal):
                    termios.tcsetattr(terminal, termios.TCSAFLUSH, before)


def _in_foreground(terminal: int) -> bool:
    try:
        return os.tcgetpgrp(terminal) == os.getpgrp()
    except OSError:
        return False
