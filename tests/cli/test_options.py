import pickle
from pathlib import Path

import pytest

from dansf_audio.cli.options import Processing
from tests.release import surface

NETWORK = """
[[nodes]]
name = "a"
file = "in.wav"
channels = "1-2"
[[nodes]]
name = "b"
file = "in.wav"
channels = "3-4"
"""
COMMANDS = {
    "enhance": "enhance in.wav",
    "evaluate": "evaluate in.wav",
    "live": "live --input in.wav --output none",
    "node": "node net.toml --name a --wait 0",
}


@pytest.fixture
def refusal(cli, noise_file):
    """`refusal("enhance", "--null 90", keys)` is the error with these keys in a configuration."""

    def run(command, flags, keys=""):
        noise_file("in.wav", seconds=0.1)
        Path("mine.toml").write_text(keys)
        Path("net.toml").write_text(f'config = "mine.toml"\n{NETWORK}')
        if command == "node":
            pytest.importorskip("zmq")
        else:
            flags += " --config mine.toml"
        return cli(*COMMANDS[command].split(), *flags.split()).refusal.removeprefix("error: ")

    return run


@pytest.mark.parametrize("command", COMMANDS)
def test_a_refused_flag_is_blamed_by_its_name_and_a_refused_key_on_its_file(refusal, command):
    assert refusal(command, "--link-kbps 15").startswith("--link-kbps is 15")
    assert refusal(command, "--link-kbps nan", "link_kbps = 64").startswith("--link-kbps is nan")
    assert "mine.toml: link_kbps is 15" in refusal(command, "--dereverb", "link_kbps = 15")
    assert "mine.toml: rank is 9" in refusal(command, "--link-kbps 64", "rank = 9")


@pytest.mark.parametrize("command", ["enhance", "evaluate", "live"])
def test_a_cap_that_is_too_low_for_the_nodes_is_called_by_its_flag(refusal, command):
    error = refusal(command, "--link-kbps 16", "lookahead_ms = 2")
    assert "--link-kbps" in error
    assert "link_kbps" not in error
    assert ".toml" not in error


@pytest.mark.parametrize(
    ("command", "flags", "keys", "start"),
    [
        ("enhance", "--direction 361", "", "--direction is 361"),
        ("live", "--direction 0 --null -400", "", "--null is -400"),
        ("evaluate", "--null 90", "", "--null needs --problem lcmv and a --direction"),
        ("enhance", "--link-kbps 64", 'outputs = "broadcast"', "--link-kbps does not work"),
        ("node", "--target front", "", "--target front needs both ears"),
        ("node", "--dereverb", 'target = "front"', 'net.toml: target = "front" needs'),
        (
            "enhance",
            "--problem mmse",
            'problem = "lcmv"\ndirection_deg = 0\nnull_deg = 90',
            "the configuration mine.toml with --problem=mmse: null_deg needs",
        ),
    ],
)
def test_a_fault_is_that_of_the_first_key_that_it_names(refusal, command, flags, keys, start):
    assert refusal(command, flags, keys).startswith(start)


def test_flags_are_written_back_as_the_command_reads_them():
    flags = Processing(direction_deg=-20.0, dereverb=False, link_kbps=32.0, config="x").flags
    assert flags == {"direction_deg": -20, "dereverb": False, "link_kbps": 32}
    words = pickle.loads(pickle.dumps(flags)).arguments()
    assert words == ["--no-dereverb", "--link-kbps=32.0", "--direction=-20.0"]
    assert {word.partition("=")[0] for word in words} <= set(surface.flags("enhance"))


def test_a_name_that_holds_a_key_stays_as_it_is(cli):
    assert "link_kbps.wav" in cli("enhance", "link_kbps.wav", "--link-kbps", 64).refusal


def test_an_out_that_is_named_like_a_file_is_a_folder_and_says_so(cli, noise_file):
    arguments = "enhance", noise_file("in.wav", seconds=0.1), "--mask", "classic", "--out"
    done = cli(*arguments, "clean.flac")
    assert (done.status, Path("clean.flac/in/node1.wav").exists()) == (0, True)
    assert "warning: --out names a folder, not a file" in done.err
    for out in ("clean.flac", "take-1.5"):
        assert "--out names" not in cli(*arguments, out).err


@pytest.mark.parametrize(
    "command",
    [
        "evaluate absent.wav",
        "live --input absent.wav --output none",
        "locate absent.wav",
        "node absent.toml --all",
        "simulate absent.toml",
        "convergence --nodes 0",
    ],
)
def test_every_command_warns_of_an_out_that_is_named_like_a_file(cli, command):
    name, *arguments = command.split()
    assert "--out names a folder" in cli(name, "--out", "Result.PNG", *arguments).err
