"use strict";
// Every version plays from one clock, so a switch is a short cross-fade at the same sample.
// Names reach the page only through textContent.

const FADE_S = 0.015;
const TOP_KHZ = 8; // of the spectrograms
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const versions = Object.keys(data.media);
const nodeIndex = (name) => data.nodes.findIndex((node) => node.name === name);
const outputs = [
  ...data.listeners.map((pair) => ({ title: `${pair.name} (stereo)`, nodes: pair.nodes.map(nodeIndex) })),
  ...data.nodes.map((node, k) => ({ title: node.name, nodes: [k] })),
];

// `origin` is the audio clock's time at position 0 while playing, and null while paused.
const state = { output: outputs[0], version: "dansf", paused: 0, origin: null, voice: null, turn: 0 };
const context = new AudioContext();
const decoded = new Map();

function decode(version, node) {
  const key = `${version} ${node}`;
  if (!decoded.has(key)) {
    const bytes = Uint8Array.from(atob(data.media[version][node].sound), (c) => c.charCodeAt(0));
    decoded.set(key, context.decodeAudioData(bytes.buffer));
  }
  return decoded.get(key);
}

function position() {
  return state.origin === null ? state.paused : (context.currentTime - state.origin) % data.seconds;
}

function fadeOut(when) {
  if (!state.voice) return;
  state.voice.fader.gain.setValueAtTime(1, when);
  state.voice.fader.gain.linearRampToValueAtTime(0, when + FADE_S);
  state.voice.sources.forEach((source) => source.stop(when + FADE_S));
  state.voice = null;
}

async function sound() {
  const turn = ++state.turn;
  if (state.origin === null) return fadeOut(context.currentTime);
  const buffers = await Promise.all(state.output.nodes.map((node) => decode(state.version, node)));
  if (turn !== state.turn) return;
  const when = context.currentTime + FADE_S;
  const ears = new ChannelMergerNode(context, { numberOfInputs: buffers.length });
  const fader = new GainNode(context, { gain: 0 });
  ears.connect(fader).connect(context.destination);
  const sources = buffers.map((buffer, ear) => {
    const source = new AudioBufferSourceNode(context, { buffer, loop: true });
    source.connect(ears, 0, ear);
    source.start(when, (when - state.origin) % data.seconds);
    return source;
  });
  fader.gain.setValueAtTime(0, when);
  fader.gain.linearRampToValueAtTime(1, when + FADE_S);
  fadeOut(when);
  state.voice = { fader, sources };
}

function toggle() {
  context.resume();
  state.paused = position();
  state.origin = state.origin === null ? context.currentTime - state.paused : null;
  byId("play").textContent = state.origin === null ? "Play" : "Pause";
  sound();
}

function seek(seconds) {
  state.paused = Math.min(Math.max(seconds, 0), data.seconds);
  if (state.origin !== null) state.origin = context.currentTime - state.paused;
  showPosition();
  sound();
}

function choose(change) {
  Object.assign(state, change);
  showChoice();
  sound();
}

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function mean(values) {
  const known = values.filter((value) => typeof value === "number");
  return known.length ? known.reduce((a, b) => a + b) / known.length : null;
}

function caption(version) {
  const figure = (key) => mean(state.output.nodes.map((k) => data.nodes[k].figures[version]?.[key]));
  const parts = [["ESTOI", "estoi", 2, ""], ["SI-SDR", "si_sdr_db", 1, " dB"], ["quiet parts", "quiet_change_db", 1, " dB"]];
  return parts
    .filter(([, key]) => figure(key) !== null)
    .map(([title, key, digits, unit]) => `${title} ${figure(key).toFixed(digits)}${unit}`);
}

function showChoice() {
  outputs.forEach((output, k) => byId("outputs").children[k].setAttribute("aria-pressed", output === state.output));
  versions.forEach((version, k) => {
    const [button, picture] = byId("versions").children[k].children;
    button.setAttribute("aria-pressed", version === state.version);
    button.replaceChildren();
    add(button, "b", {}, data.titles[version]);
    caption(version).forEach((line) => add(button, "small", {}, line));
    picture.src = `data:image/jpeg;base64,${data.media[version][state.output.nodes[0]].picture}`;
  });
  drawGain();
}

function ticks(low, high, most) {
  const step = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50].find((size) => (high - low) / size <= most) ?? 100;
  const first = Math.floor(low / step);
  return Array.from({ length: Math.ceil(high / step) - first + 1 }, (_, k) => +((first + k) * step).toFixed(1));
}

function drawGain() {
  const chart = byId("gain");
  const { width, height } = chart.getBoundingClientRect();
  const nodes = state.output.nodes.map((k) => data.nodes[k]);
  const time = (k) => data.gain.window_s / 2 + k * data.gain.step_s;
  const curves = Object.entries(nodes[0].gain_db).map(([version, values]) => [
    version,
    values.filter((_, k) => time(k) <= data.seconds).map((_, k) => mean(nodes.map((node) => node.gain_db[version][k]))),
  ]);
  const all = curves.flatMap(([, values]) => values).filter((value) => value !== null);
  const levels = ticks(Math.min(0, ...all), Math.max(1, ...all), 5);
  const x = (seconds) => (width * seconds) / data.seconds;
  const y = (level) => 14 + ((height - 36) * (levels.at(-1) - level)) / (levels.at(-1) - levels[0]);
  chart.replaceChildren();
  for (const level of levels) {
    add(chart, "line", { x2: width, y1: y(level), y2: y(level), class: level ? "" : "zero" });
    add(chart, "text", { x: -8, y: y(level) + 4, "text-anchor": "end" }, level);
  }
  for (const seconds of ticks(0, data.seconds, width / 55).filter((tick) => tick <= data.seconds)) {
    add(chart, "text", { x: x(seconds), y: height - 4, "text-anchor": "middle" }, `${seconds} s`);
  }
  for (const [version, values] of curves) {
    const step = (value, k) => (value === null ? "" : `${values[k - 1] == null ? "M" : "L"}${x(time(k))},${y(value)}`);
    add(chart, "path", { class: version, d: values.map(step).join("") });
  }
}

function showPosition() {
  const seconds = position();
  byId("clock").textContent = `${seconds.toFixed(1)} / ${data.seconds.toFixed(1)} s`;
  byId("playhead").style.left = `${(100 * seconds) / data.seconds}%`;
  byId("seek").value = seconds;
}

for (const output of outputs) {
  add(byId("outputs"), "button", { type: "button" }, output.title).onclick = () => choose({ output });
}
for (const version of versions) {
  const row = add(byId("versions"), "div", { class: `row ${version}` });
  add(row, "button", { type: "button" }).onclick = () => choose({ version });
  add(row, "img", { alt: `Spectrogram: ${data.titles[version]}` }).onclick = (event) => {
    choose({ version });
    seek((data.seconds * event.offsetX) / event.target.clientWidth);
  };
  const axis = add(row, "div", { class: "frequencies", "aria-hidden": "true" });
  for (const kHz of [1, 4, 7]) {
    add(axis, "span", { style: `bottom: ${(100 * kHz) / TOP_KHZ}%` }, `${kHz} kHz`);
  }
}
byId("play").onclick = toggle;
byId("seek").oninput = (event) => seek(+event.target.value);
addEventListener("resize", drawGain);
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.tagName === "SUMMARY") return;
  if (event.key === " ") {
    event.preventDefault();
    if (!event.repeat) toggle();
  } else if (versions[event.key - 1]) {
    choose({ version: versions[event.key - 1] });
  }
});
// Some browsers click the focused button when Space comes up, even if its press was handled.
addEventListener("keyup", (event) => event.key === " " && event.target.tagName === "BUTTON" && event.preventDefault());
showChoice();
showPosition();
(function follow() {
  if (state.origin !== null) showPosition();
  requestAnimationFrame(follow);
})();
