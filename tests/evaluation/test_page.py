"""The page in headless Chromium."""

import os
import shutil

import numpy as np
import pytest

from dansf_audio import Layout, Settings
from dansf_audio.evaluation import page
from dansf_audio.evaluation.comparison import Recording, Version, unprocessed
from dansf_audio.evaluation.results import measure
from dansf_audio.simulation.floor_plan import floor_plan
from dansf_audio.simulation.geometry import Geometry
from dansf_audio.simulation.room import built_in_rooms, load_room

HOSTILE = "</script><img src=x onerror=window.hacked=1>{{ 7 * 7 }}"
RATE = 16_000
# Each version of each ear is its own tone, so that what is playing can be told from the sound.
PITCHES = {"unprocessed": 500, "local": 1000, "dansf": 1500, "central": 2000}
RIGHT_EAR_HZ = 250

LISTEN = """
const splitter = new ChannelSplitterNode(context);
const meters = [0, 1].map((ear) => splitter.connect(new AnalyserNode(context), ear));
const connect = GainNode.prototype.connect;
GainNode.prototype.connect = function (to) {
  connect.call(this, splitter);
  return connect.call(this, to);
};
const start = AudioBufferSourceNode.prototype.start;
window.origins = [];
AudioBufferSourceNode.prototype.start = function (when, offset) {
  origins.push(when - offset);
  start.call(this, when, offset);
};
window.pitches = () => meters.map((meter) => {
  const levels = new Float32Array(meter.frequencyBinCount);
  meter.smoothingTimeConstant = 0;
  meter.getFloatFrequencyData(levels);
  const pitch = (levels.indexOf(Math.max(...levels)) * context.sampleRate) / meter.fftSize;
  return 250 * Math.round(pitch / 250);
});
"""
BOXES = """
return [...document.querySelectorAll(arguments[0])].map((each) => each.getBBox())
  .map((box) => [box.x, box.y, box.x + box.width, box.y + box.height]);
"""


def make_page(seconds):
    times = np.arange(round(seconds * RATE))[:, None] / RATE
    sounds = {
        name: np.sin(2 * np.pi * times * [pitch, pitch + RIGHT_EAR_HZ]).astype(np.float32)
        for name, pitch in PITCHES.items()
    }
    recording = Recording(RATE, Layout([[0], [1]], [HOSTILE, "b"]), sounds["unprocessed"])
    versions = [
        unprocessed(recording),
        *(Version(name, sounds[name]) for name in list(PITCHES)[1:]),
    ]
    results = measure(recording, versions, [HOSTILE]) | {
        "input": HOSTILE,
        **dict.fromkeys(("target", "audiogram", "align", "problem")),
        "room": None,
        "warnings": [HOSTILE],
        "settings": Settings().model_dump(),
        "version": "0",
    }
    return page.render_page(results, sounds)


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    programs = [shutil.which(name) for name in ("chromium", "chromedriver")]
    if not all(programs):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1200,900"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    for flag in flags.split():
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(programs[1])) as driver:
        yield driver


@pytest.fixture
def show(browser, tmp_path):
    def load(seconds):
        (tmp_path / "page.html").write_text(make_page(seconds), "utf-8")
        browser.get((tmp_path / "page.html").as_uri())
        return browser

    yield load
    # A script's error, or anything that the page tried to fetch, would be logged.
    assert [line for line in browser.get_log("browser") if line["level"] == "SEVERE"] == []


def find(browser, selector):
    return browser.find_element("css selector", selector)


def wait_for(browser, script, expected):
    from selenium.webdriver.support.wait import WebDriverWait

    WebDriverWait(browser, 30, 0.05).until(
        lambda _: browser.execute_script(f"return {script}") == expected, f"{script} != {expected}"
    )


def test_versions_switch_in_stereo_without_losing_their_place(show):
    browser = show(4)
    browser.execute_script(LISTEN + "seek(1.5)")
    find(browser, "#play").click()
    wait_for(browser, "pitches()", [1500, 1750])
    find(browser, ".row.local button").click()
    wait_for(browser, "pitches()", [1000, 1250])
    find(browser, "body").send_keys("4")
    wait_for(browser, "pitches()", [2000, 2250])
    find(browser, "#outputs button:last-child").click()
    wait_for(browser, "pitches()[0]", 2250)
    origins = np.array(browser.execute_script("return origins"))
    assert len(origins) == 7
    np.testing.assert_allclose((origins - origins[0] + 2) % 4, 2, atol=1e-6)  # it loops
    find(browser, "body").send_keys(" ")
    assert find(browser, "#play").text == "Play"
    wait_for(browser, "pitches()", [0, 0])


def test_names_stay_text_and_the_pictures_show(show):
    browser = show(2)
    for selector in ("h1", ".warnings li", "#nodes tbody th", "#outputs button:nth-child(2)"):
        assert find(browser, selector).text == HOSTILE
    assert browser.execute_script("return window.hacked") is None
    wait_for(browser, "[...document.images].map((image) => image.naturalWidth > 0)", [True] * 4)
    assert browser.execute_script("return byId('gain').querySelectorAll('path[d^=M]').length") == 3


def test_each_spectrogram_has_a_frequency_axis(show):
    browser = show(2)
    picture, tick = (find(browser, f".row.dansf {each}").rect for each in ("img", "span + span"))
    assert find(browser, ".row.dansf span + span").text == "4 kHz"
    middles = [each["y"] + each["height"] / 2 for each in (picture, tick)]
    assert middles[0] == pytest.approx(middles[1], abs=1)


@pytest.mark.parametrize("name", built_in_rooms())
def test_no_name_on_a_floor_plan_covers_another_or_a_mark(browser, tmp_path, name):
    (tmp_path / "plan.svg").write_text(floor_plan(Geometry(load_room(name))), "utf-8")
    browser.get((tmp_path / "plan.svg").as_uri())
    names, marks = (
        browser.execute_script(BOXES, selector)
        for selector in ("text[font-weight]", "circle, polyline[stroke=none]")
    )
    assert len(names) > 1
    for k, box in enumerate(names):
        others = np.array(names[k + 1 :] + marks)
        shared = np.minimum(box[2:], others[:, 2:]) - np.maximum(box[:2], others[:, :2])
        assert shared.min(axis=1).max() < 1


def test_a_take_shorter_than_a_window_has_a_working_page(show):
    assert find(show(0.01), "#clock").text == "0.0 / 0.0 s"


def test_a_long_take_is_cut_and_the_page_says_so(monkeypatch):
    monkeypatch.setattr(page, "MAX_SECONDS", 1)
    assert "The first 1 s are here" in make_page(2)
