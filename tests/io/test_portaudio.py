import platform
import sys

import pytest

from dansf_audio.errors import UserError
from dansf_audio.io.portaudio import load_sounddevice


@pytest.mark.parametrize(
    ("system", "release", "advice"),
    [
        ("Linux", {"ID": "raspbian", "ID_LIKE": "debian"}, "apt install libportaudio2"),
        ("Linux", {"ID": "fedora"}, "dnf install portaudio"),
        ("Linux", {"ID": "unheard-of"}, "portaudio package"),
        ("Darwin", {}, "pip install"),
    ],
)
def test_without_portaudio_the_cure_fits_the_system(tmp_path, monkeypatch, system, release, advice):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "freedesktop_os_release", lambda: release)
    with pytest.raises(UserError, match=f"PortAudio.*{advice}"):
        load_sounddevice()
