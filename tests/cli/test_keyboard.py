from dansf_audio.cli.keyboard import split_keys


def test_arrows_are_named_and_a_function_key_solos_no_node():
    assert split_keys("a\x1b[A\x1bOD\x1b[15~ \x1b[1;5C") == ["a", "up", "left", " ", "right"]
