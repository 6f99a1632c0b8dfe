"""Synthesise the built-in speech: `python recordings/make.py`.

Needs Debian's packages festival, festvox-us-slt-hts and flite.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr

SAMPLE_RATE = 16_000
LEVEL = 0.07  # root mean square of a sentence

SCRIPTS = {
    "voice-1": [
        ("slt-hts", "I took the early train, because the bridge was closed again this morning."),
        ("slt-hts", "We stopped for ten minutes beside a field full of sheep."),
        ("slt-hts", "Nobody knew why, so I finished my book and shared a bag of cherries."),
        ("slt-hts", "Next week I think I shall just borrow your bicycle."),
    ],
    "voice-2": [
        ("rms", "My neighbour is building a small wooden boat in his garage."),
        ("rms", "He measured everything twice, except for the width of the door."),
        ("rms", "On Thursday we are going to take out the back wall."),
        ("rms", "You should come and watch, and bring some sandwiches."),
    ],
    "voice-3": [
        ("awb", "The soup needs two onions, a pinch of ginger, and plenty of patience."),
        ("awb", "Leave it on a low flame while you go and choose the bread."),
        ("awb", "If it looks too thick, just add a splash of orange juice."),
        ("awb", "My uncle served it every winter, usually with yellow cheese."),
    ],
    # Babble is made of these, so that it shares no sentence with a talker.
    "chatter": [
        ("slt-hts", "Could we have another jug of water and the bill, when you have a moment?"),
        ("rms", "The second half was much better, although the keeper dropped an easy catch."),
        ("slt", "She painted the whole kitchen green while they were away on holiday."),
        ("awb", "There is a shop around the corner that still repairs old radios."),
        ("slt-hts", "I left my umbrella at the library, and of course it rained all evening."),
        ("rms", "Their youngest has just started learning to play the trombone."),
        ("slt", "We should book the tickets before the prices go up in June."),
        ("awb", "Apparently the path along the cliffs is open for the summer."),
    ],
}


def speak(voice: str, sentence: str) -> np.ndarray:
    """One sentence, without the silence around it."""
    with tempfile.TemporaryDirectory() as folder:
        text, wave = Path(folder, "text.txt"), Path(folder, "speech.wav")
        text.write_text(sentence)
        if voice == "slt-hts":
            command = ["text2wave", "-eval", "(voice_cmu_us_slt_arctic_hts)", text, "-o", wave]
        else:
            command = ["flite", "-voice", voice, "-f", text, "-o", wave]
        subprocess.run(command, check=True)
        speech, rate = soundfile.read(wave)
    speech = soxr.resample(speech, rate, SAMPLE_RATE)
    loud = np.flatnonzero(np.abs(speech) > 0.02 * np.abs(speech).max())
    margin = SAMPLE_RATE // 25
    speech = speech[max(loud[0] - margin, 0) : loud[-1] + margin]
    ramp = np.minimum(np.arange(len(speech)) / margin, 1)
    return speech * ramp * ramp[::-1] * LEVEL / speech.std()


def main() -> None:
    for name, lines in SCRIPTS.items():
        pause = np.zeros(SAMPLE_RATE // 10 if name == "chatter" else SAMPLE_RATE // 5)
        speech = np.concatenate([part for line in lines for part in (pause, speak(*line), pause)])
        soundfile.write(Path(__file__).with_name(f"{name}.flac"), speech, SAMPLE_RATE, "PCM_16")
        print(f"{name}: {len(speech) / SAMPLE_RATE:.1f} s, peak {np.abs(speech).max():.2f}")


if __name__ == "__main__":
    main()
