// The review page: which frame is shown, and what the controls do with it.

import { NOISE_REDUCTIONS, SAME_TIME, bind, clock, element, pause, showChoice } from "./common.js";
import { showCorrections } from "./corrections.js";
import { Playback } from "./playback.js";
import { get, post } from "./server.js";
import { Sheet } from "./sheet.js";
import { bindShotMenus, cutsOf, labelled, showShot } from "./shots.js";
import { Stage } from "./stage.js";
import { Timeline } from "./timeline.js";

const NEAR = 60; // frames on either side, in the upper strip
const style = getComputedStyle(document.documentElement);
const colourOf = (state) => style.getPropertyValue(`--${state}`);
const stage = new Stage(element("picture"), element("split"));
const [near, whole] = ["near", "whole"].map((id) => new Timeline(element(id), seek));
const sheet = new Sheet(element("sheet"), ({ position, box }) => visit(position, box));
const playback = new Playback();
let state = null;
let frame = null; // that is on the screen, or was before playing began
let wanted = null; // the time that is to be, until it is
let loading = null;
let ahead = null; // the picture that the next step is likely to need
let refusal = "";

const currentTime = () => (playback.positions ? playback.position : (wanted?.time ?? frame?.position ?? 0));

function tell(error) {
  refusal = error instanceof TypeError ? "The review has stopped. All your changes are saved." : (error?.message ?? "");
  element("warning").textContent = [...new Set([refusal, ...(state?.messages ?? [])].filter(Boolean))].join(" ");
}

// One frame is fetched at a time, and the newest wish wins.
function go(time) {
  stopPlaying();
  wanted = { time };
  loading ??= (async () => {
    try {
      while (wanted) await load(wanted);
    } catch (error) {
      wanted = null;
      tell(error);
    }
    loading = null;
  })();
  return loading;
}

async function pairAt(time, [width, height]) {
  const response = await get("picture", { time });
  if (response.status === 204) return null; // it is not ready
  if (response.headers.get("Content-Type") === "image/png") return createImageBitmap(await response.blob());
  return createImageBitmap(new ImageData(new Uint8ClampedArray(await response.arrayBuffer()), width, 2 * height));
}

async function load(wish) {
  const slow = setTimeout(() => (element("state").textContent = "Cleaning this frame…"), 300);
  const response = await get("frame", { time: wish.time }).finally(() => clearTimeout(slow));
  if (response.status === 204) return;
  const next = await response.json();
  const pair = (ahead?.time === next.position && (await ahead.pair)) || (await pairAt(next.position, next.size));
  if (!pair) return;
  const time = frame && next.position < frame.position ? next.before : next.after;
  ahead = time === null ? null : { time, pair: pairAt(time, next.size).catch(() => null) };
  if (wanted === wish) wanted = null;
  frame = next;
  stage.show(pair, frame.size);
  element("state").textContent = "";
  element("clock").textContent = `Frame ${frame.number}, ${clock(frame.position)}, ${frame.repaired} samples repaired`;
  showShots();
}

function seek(time) {
  sheet.choose(null);
  go(Math.max(time, 0));
}

async function visit(time, box) {
  await go(time);
  if (!stage.zoom) stage.zoomTo(Math.max(2, stage.nextZoom(1)));
  stage.centreOn(box);
}

async function play() {
  element("play").textContent = "Pause";
  playback.wish = {};
  await loading;
  if (!playback.isOn || !frame) return;
  await playback.start(frame.position).catch((error) => {
    if (error.name === "AbortError") return; // it was paused as it began
    tell(error);
    go(frame.position);
  });
}

function stopPlaying() {
  if (!playback.isOn) return;
  playback.stop();
  element("play").textContent = "Play";
  element("state").textContent = "";
}

playback.onProgress = (share) => (element("state").textContent = `Getting this shot ready to play: ${Math.round(100 * share)}%`);
playback.onFrame = (video, position) => {
  stage.show(video, frame.size);
  element("state").textContent = "";
  element("clock").textContent = `Playing, ${clock(position)}`;
  showShots();
};

// Shows the frame again as the plan now has it, and plays on if it was playing.
async function showAnew() {
  const wasPlaying = playback.isOn;
  await loading;
  ahead = null;
  await go(currentTime());
  if (wasPlaying) play();
}

async function change(route, body = {}) {
  await post(route, body).then(() => tell(null), tell);
  await refresh().catch(tell);
}

function showShots() {
  if (!state) return;
  near.draw(currentTime());
  whole.draw(currentTime(), labelled(state));
  showShot(state, currentTime());
}

async function refresh() {
  const newest = await (await get("state")).json();
  const before = state;
  if (before && newest.revision < before.revision) return; // it was overtaken on its way
  state = newest;
  if (!before) {
    element("output").value = state.output;
    element("lossless").checked = state.lossless;
  } else if (state.revision !== before.revision) showAnew(); // in this tab or in another
  showChoice("noise_reduction", Object.entries(NOISE_REDUCTIONS), state.noise_reduction);
  showCorrections(state, ({ start, box }) => visit(start, box), (correction) => change("remove", { correction }));
  const { running, frames, total } = state.export;
  element("source").textContent = state.source;
  element("saved").textContent = `${state.cleaned} frames ready. Corrections: ${state.corrections.length}, saved in ${state.plan}`;
  element("undo").disabled = !state.can_undo;
  element("redo").disabled = !state.can_redo;
  element("export").hidden = running;
  element("progress").hidden = element("stop").hidden = !running;
  if (total) Object.assign(element("progress"), { max: total, value: frames });
  tell(refusal ? new Error(refusal) : null);
  const since = Math.max(0, currentTime() - NEAR / state.rate);
  const length = Math.max(state.length, currentTime() + 1 / state.rate);
  await Promise.all([near.load(since, Math.min(length, since + (2 * NEAR) / state.rate)), whole.load(0, length), sheet.load()]);
  showShots();
}

const holds = ([left, top, width, height], [x, y]) => x >= left && x < left + width && y >= top && y < top + height;
const isSame = (one, other) => String(one) === String(other);

// A second click on it takes the correction away again.
function overrule({ box, state: fate }) {
  const correction = frame.corrections.findLast((one) => isSame(one.box, box));
  const action = fate === "repaired" ? "keep" : "accept";
  return correction ? change("remove", { correction }) : change("correct", { time: frame.position, over: "frame", action, box });
}

stage.overlay = () => {
  if (!frame || playback.positions || !element("outlines").checked) return [];
  const chosen = sheet.chosen?.entry;
  const [left, top, width, height] = chosen && Math.abs(chosen.position - frame.position) < SAME_TIME ? chosen.box : [];
  return [
    ...frame.marks.map(({ box, state: fate }) => ({ box, colour: colourOf(fate), dashes: fate === "refused" ? [3, 3] : [] })),
    ...frame.corrections.map(({ box, action }) => ({ box, colour: colourOf(action === "keep" ? "protected" : "repaired") })),
    ...(width ? [{ box: [left - 3, top - 3, width + 6, height + 6], colour: "#7db4ff" }] : []),
  ];
};
stage.onClick = (pixel) => {
  if (!frame || wanted || playback.isOn) return;
  const smallest = (things) => things.filter(({ box }) => holds(box, pixel)).sort((a, b) => a.box[2] * a.box[3] - b.box[2] * b.box[3])[0];
  const thing = smallest([...frame.corrections, ...frame.marks]);
  if (thing) thing.action ? change("remove", { correction: thing }) : overrule(thing);
};
for (const tool of document.getElementsByName("tool")) {
  tool.addEventListener("change", () => {
    const correct = async (box) => {
      await go(currentTime());
      change("correct", { time: frame.position, over: element("over").value, action: tool.value, box });
    };
    stage.onBox = tool.value ? correct : null;
    element("stage").classList.toggle("boxing", Boolean(tool.value));
  });
}
for (const panel of document.getElementsByName("panel")) {
  panel.addEventListener("change", () => {
    for (const name of ["repairs", "corrections"]) element(`${name}_panel`).hidden = name !== panel.value;
  });
}

const step = (way) => (playback.isOn ? go(currentTime()) : frame?.[way] != null && go(frame[way]));
const clicks = {
  play: () => (playback.isOn ? go(currentTime()) : play()),
  back: () => step("before"),
  forward: () => step("after"),
  earlier: () => seek(cutsOf(state).findLast((start) => start < currentTime() - SAME_TIME) ?? 0),
  later: () => seek(cutsOf(state).find((start) => start > currentTime() + SAME_TIME) ?? currentTime()),
  previous: () => sheet.step(-1),
  next: () => sheet.step(1),
  overrule: async () => {
    const entry = sheet.chosen?.entry;
    if (!entry) return;
    await go(entry.position);
    const mark = Math.abs(entry.position - frame.position) < SAME_TIME && frame.marks.find(({ box }) => isSame(box, entry.box));
    if (mark) overrule(mark);
  },
  outlines: () => stage.draw(),
  undo: () => change("undo"),
  redo: () => change("redo"),
  export: () => change("export", { name: element("output").value, lossless: element("lossless").checked }),
  stop: () => change("stop"),
};
for (const [id, act] of Object.entries(clicks)) element(id).addEventListener("click", act);
// A menu or a button that has been used with the mouse gives up the focus, or it would take the keys.
document.addEventListener("change", ({ target }) => target.matches("select, [type=radio], [type=checkbox]") && target.blur());
document.addEventListener("click", ({ target, detail }) => detail && target.matches("button") && target.blur());
element("noise_reduction").addEventListener("change", ({ target }) => change("noise_reduction", { level: target.value }));
element("filter").addEventListener("change", ({ target }) => {
  sheet.filter = target.value;
  sheet.choose(null);
  sheet.show();
});
bindShotMenus((setting, value) => change("choose", { time: currentTime(), setting, value }));
bind(stage);

// A reload keeps the place, the zoom and the wipe.
const place = JSON.parse(sessionStorage.getItem("place")) ?? { time: 0, zoom: null, centre: stage.centre, wipe: 0 };
addEventListener("pagehide", () => {
  const { zoom, centre } = stage;
  sessionStorage.setItem("place", JSON.stringify({ time: currentTime(), zoom, centre, wipe: element("split").value }));
});
Object.assign(stage, { zoom: place.zoom, centre: place.centre });
stage.wipe(place.wipe);
go(place.time);
for (;;) {
  await refresh().catch(tell);
  await pause(1000);
}
