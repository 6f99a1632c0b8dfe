"""Loading PortAudio, which only live audio needs, and saying how to install it."""

import importlib
import platform
from types import ModuleType

from dansf_audio.errors import UserError

_LINUX_COMMANDS = {
    "debian": "sudo apt install libportaudio2",
    "ubuntu": "sudo apt install libportaudio2",
    "fedora": "sudo dnf install portaudio",
    "rhel": "sudo dnf install portaudio",
    "arch": "sudo pacman -S portaudio",
    "suse": "sudo zypper install libportaudio2",
    "alpine": "sudo apk add portaudio",
}


def load_sounddevice() -> ModuleType:
    """The sounddevice module. Importing it starts PortAudio, so nothing does that earlier."""
    try:
        return importlib.import_module("sounddevice")
    except (OSError, ImportError) as error:
        raise UserError(f"live audio needs the PortAudio library: {install_advice()}") from error
    except Exception as error:  # PortAudioError, a class of the module that failed to load
        raise UserError(
            f"PortAudio did not start ({error}): check that the sound server is running"
        ) from error


def install_advice() -> str:
    if platform.system() in ("Darwin", "Windows"):
        return "it comes with sounddevice, so run `pip install --force-reinstall sounddevice`"
    try:
        release = platform.freedesktop_os_release()
    except OSError:
        release = {}
    for family in f"{release.get('ID', '')} {release.get('ID_LIKE', '')}".split():
        if family in _LINUX_COMMANDS:
            return f"install it with `{_LINUX_COMMANDS[family]}`"
    return "install your system's portaudio package"
