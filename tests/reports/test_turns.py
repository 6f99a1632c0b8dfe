from dansf_audio.reports.turns import describe_turns, write_rttm


def test_turns_end_with_the_recording():
    turns = describe_turns([(1, 0.1234, 2.0), (0, 2.5, 3.2), (1, 3.1, 3.2)], ["a", "b"], 3.0)
    assert [list(turn.values()) for turn in turns] == [["b", 0.123, 2.0], ["a", 2.5, 3.0]]


def test_names_with_spaces_stay_one_field_and_stay_apart(tmp_path):
    turns = describe_turns([(0, 0, 1), (1, 1, 2.5), (0, 3, 4)], ["Zoë K", "Zoë_K"], 9)
    write_rttm(tmp_path / "a.rttm", "my take", turns)
    assert (tmp_path / "a.rttm").read_text("utf-8").splitlines() == [
        "SPEAKER my_take 1 0.000 1.000 <NA> <NA> Zoë_K_ <NA> <NA>",
        "SPEAKER my_take 1 1.000 1.500 <NA> <NA> Zoë_K <NA> <NA>",
        "SPEAKER my_take 1 3.000 1.000 <NA> <NA> Zoë_K_ <NA> <NA>",
    ]
