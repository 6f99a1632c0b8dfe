"""The evaluation as one HTML file that holds its own sound, pictures, style and script."""

from base64 import b64encode
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path

import numpy as np
import soundfile
import soxr
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from matplotlib.image import imsave
from numpy.typing import ArrayLike
from scipy.fft import rfft

from dansf_audio.evaluation.beams import AZIMUTHS_DEG, BAND_HZ
from dansf_audio.evaluation.results import COLUMNS, TITLES, Results, table
from dansf_audio.reports.metrics import Signal

MAX_SECONDS = 60
MAX_SAMPLES = 24_000_000  # in all the players together, which is about 50 MB of page
_MAX_RATE = 48_000
_PEAK = 0.9
_PICTURE_RATE = 16_000
_PICTURE_FRAME = 384
_PICTURE_WIDTH = 1000
_PICTURE_RANGE_DB = 65
_BEAM_RANGE_DB = (-30, 10)  # at the centre of a beam pattern, and at its edge
_BEAM_RADIUS = 100
_SHARED_MEASURES = {"snr_gain_db": "SNR gain", "si_sdr_db": "SI-SDR gain", "estoi": "ESTOI gain"}


def render_page(
    results: Results,
    sounds: Mapping[str, Signal],
    floor_plan: str | None = None,
    plot: bytes | None = None,
) -> str:
    """Render the page.

    sounds: each version's (samples, nodes), and "target" if it is known
    floor_plan: SVG, with its text escaped
    plot: quality against the rate, as PNG
    """
    rate, n_nodes = results["sample_rate"], len(results["nodes"])
    played_rate = min(rate, _MAX_RATE)
    seconds = min(MAX_SECONDS, MAX_SAMPLES / (played_rate * n_nodes * len(sounds)))
    excerpts = {name: sound[: round(seconds * rate)] for name, sound in sounds.items()}
    # One scale for all versions, so that a louder one does not seem better.
    scale = _PEAK / max(1e-9, *(float(np.abs(excerpt).max()) for excerpt in excerpts.values()))
    levels = [_spectrogram(column, rate) for column in excerpts["unprocessed"].T]
    top_db = float(np.percentile(levels, 99.9))
    media = {
        name: [
            {
                "sound": _flac(soxr.resample(column * scale, rate, played_rate), played_rate),
                "picture": _jpeg(_spectrogram(column, rate), top_db),
            }
            for column in excerpt.T
        ]
        for name, excerpt in excerpts.items()
    }
    titles = {**TITLES, "target": "Clean target"}
    return load_template("page.html").render(
        results=results,
        nodes=table(results["nodes"]),
        listeners=table(results["listeners"]),
        columns=COLUMNS,
        titles=titles,
        floor_plan=floor_plan,
        shares=_shares(results["mean"]),
        beams={node["name"]: _beam(node["beam"]) for node in results["nodes"] if node["beam"]},
        beam_range_db=_BEAM_RANGE_DB,
        beam_band_hz=BAND_HZ,
        plot=plot and b64encode(plot).decode(),
        player={
            "seconds": len(excerpts["unprocessed"]) / rate,
            "titles": titles,
            "media": media,
            **{key: results[key] for key in ("nodes", "listeners", "gain")},
        },
    )


def load_template(name: str) -> Template:
    """A template of the assets folder, which escapes all that it is given."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("assets")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {}  # versions and nodes keep their order
    return environment.get_template(name)


def _shares(means: Results) -> list[Results]:
    """For each measure, each mode's gain after the spatial filter and after the output gain."""
    shares = []
    for key, title in _SHARED_MEASURES.items():
        before = means["unprocessed"].get(key)
        gains = {
            version: (figures[f"spatial_{key}"] - before, figures[key] - before)
            for version, figures in means.items()
            if None not in (before, figures.get(key), figures.get(f"spatial_{key}"))
        }
        if gains:
            ends = [0, *(gain for pair in gains.values() for gain in pair)]
            column = COLUMNS[key]._replace(
                title=title, pattern="+" + COLUMNS[key].pattern.strip("+")
            )
            span = max(max(ends) - min(ends), column.span / 4)
            shares.append({"column": column, "gains": gains, "low": min(ends), "span": span})
    return shares


def _beam(beam: Results) -> Results:
    """A beam pattern as the points of SVG shapes, round the origin."""

    def points(azimuths_deg: ArrayLike, radii: Signal | float) -> list[tuple[float, float]]:
        places = np.round(radii * np.exp(-1j * np.radians(azimuths_deg)), 1)
        return [(place.real, place.imag) for place in places.tolist()]

    return {
        "radius_m": beam["radius_m"],
        "curves": {
            version: points(AZIMUTHS_DEG, np.interp(gains, _BEAM_RANGE_DB, (0, _BEAM_RADIUS)))
            for version, gains in beam["gain_db"].items()
        },
        "talkers": points(beam["talkers_deg"], _BEAM_RADIUS),
        "noises": points(beam["noises_deg"], _BEAM_RADIUS),
    }


def _flac(sound: Signal, sample_rate: int) -> str:
    data = BytesIO()
    soundfile.write(data, np.clip(sound, -1, 1), sample_rate, "PCM_16", format="FLAC")
    return b64encode(data.getvalue()).decode()


def _spectrogram(sound: Signal, sample_rate: int) -> Signal:
    """(bins, columns) in dB, up to 8 kHz, tilted by 3 dB an octave to show the consonants."""
    sound = soxr.resample(sound, sample_rate, _PICTURE_RATE)
    starts = np.linspace(0, len(sound), 2 * _PICTURE_WIDTH).astype(int)
    frames = np.pad(sound, _PICTURE_FRAME // 2)[starts[:, None] + np.arange(_PICTURE_FRAME)]
    power = np.abs(rfft(frames * np.hanning(_PICTURE_FRAME))[:, 1:]) ** 2
    power = power.reshape(_PICTURE_WIDTH, 2, -1).mean(axis=1) * np.arange(1, power.shape[1] + 1)
    return 10 * np.log10(power.T + 1e-20)


def _jpeg(levels_db: Signal, top_db: float) -> str:
    data = BytesIO()
    limits = top_db - _PICTURE_RANGE_DB, top_db
    imsave(data, levels_db, *limits, cmap="magma", format="jpeg", origin="lower")
    return b64encode(data.getvalue()).decode()
