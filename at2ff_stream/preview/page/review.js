import { address, bind, clock, element, pause, showNoiseReduction } from "./common.js";
import { Sheet } from "./sheet.js";
import { Stage } from "./stage.js";
import { Timeline } from "./timeline.js";

const NEAR = 60; // frames on either side, in the upper strip
const SAME_TIME = 1e-5;
const style = getComputedStyle(document.documentElement);
const colourOf = (state) => style.getPropertyValue(`--${state}`);
const stage = new Stage(element("picture"), element("split"));
const [near, whole] = ["near", "whole"].map((id) => new Timeline(element(id), seek));
const sheet = new Sheet(element("sheet"), async ({ position, box }) => {
  await go(position);
  if (!stage.zoom) stage.zoomTo(Math.max(2, stage.nextZoom(1)));
  stage.centreOn(box);
});
let state = null;
let frame = null; // that is on the screen
let wanted = null; // the time that is to be, until it is
let loading = null;
let ahead = null; // the picture that the next step is likely to need
let refusal = "";

function tell(error) {
  refusal = error instanceof TypeError ? "The review has stopped. All that was shown is saved." : (error?.message ?? "");
  const told = [refusal, state?.error, state?.export.told, ...(state?.warnings ?? [])];
  element("warning").textContent = [...new Set(told.filter(Boolean))].join(" ");
}

async function ask(path, query, options) {
  const response = await fetch(address(path, query), options);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

// One frame is fetched at a time, and the newest wish wins.
function go(time) {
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
  const response = await ask("picture", { time });
  if (response.status === 204) return null; // it is not ready
  if (response.headers.get("Content-Type") === "image/png") return createImageBitmap(await response.blob());
  return createImageBitmap(new ImageData(new Uint8ClampedArray(await response.arrayBuffer()), width, 2 * height));
}

async function load(wish) {
  const slow = setTimeout(() => (element("state").textContent = "Working…"), 300);
  const response = await ask("frame", { time: wish.time }).finally(() => clearTimeout(slow));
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

async function change(route, body = {}) {
  try {
    await ask(route, {}, { method: "POST", body: JSON.stringify(body) });
    tell(null);
  } catch (error) {
    tell(error);
  }
  await loading;
  ahead = null;
  await Promise.all([refresh(), go(wanted?.time ?? frame?.position ?? 0)]);
}

const cuts = () => state.shots.filter((shot, n) => shot.after_cut || !n).map(({ start }) => start);
const found = (shot) => Object.keys(shot.damage).map((kind) => state.names[kind] ?? kind).join(", ");

function showShots() {
  if (!state) return;
  const position = frame?.position ?? 0;
  const shots = state.shots.map((shot) => {
    const colour = shot.detect === "off" ? "#24583f" : shot.detect !== "auto" ? "#2f5286" : found(shot) ? "#6b5420" : "#3a404c";
    const label = shot.detect === "off" ? "left alone" : shot.detect !== "auto" ? shot.detect : found(shot) || "nothing";
    return { ...shot, colour, label };
  });
  near.draw(position);
  whole.draw(position, shots);
  const shot = state.shots.findLast(({ start, end }) => start <= position + SAME_TIME && (end === null || position < end));
  const number = cuts().filter((start) => start <= position + SAME_TIME).length;
  const doubts = Object.keys(shot?.doubts ?? {}).map((kind) => `Signs of ${state.names[kind] ?? kind}, left alone.`);
  const told = shot && [`Shot ${number}: ${found(shot) || "nothing found"}.`, shot.reason, ...doubts].join(" ");
  element("shot").textContent = told || "This shot is still being looked over.";
  if (document.activeElement !== element("detect")) element("detect").value = shot?.detect ?? "auto";
}

async function refresh() {
  const isFirst = !state;
  state = await (await ask("state")).json();
  if (isFirst) {
    element("detect").replaceChildren(...state.detects.map((name) => new Option(name === "off" ? "leave alone" : name, name)));
    element("output").value = state.output;
    element("lossless").checked = state.lossless;
  }
  if (document.activeElement !== element("noise_reduction")) showNoiseReduction(state.noise_reduction);
  const { running, frames, total } = state.export;
  element("source").textContent = state.source;
  element("saved").textContent = `${state.cleaned} frames ready. Corrections: ${state.corrections}, saved in ${state.plan}`;
  element("undo").disabled = !state.can_undo;
  element("export").hidden = running;
  element("progress").hidden = element("stop").hidden = !running;
  if (total) Object.assign(element("progress"), { max: total, value: frames });
  tell(refusal ? new Error(refusal) : null);
  const since = Math.max(0, (frame?.position ?? 0) - NEAR / state.rate);
  const length = Math.max(state.length, (frame?.position ?? 0) + 1 / state.rate);
  await Promise.all([near.load(since, Math.min(length, since + (2 * NEAR) / state.rate)), whole.load(0, length), sheet.load()]);
  showShots();
}

const holds = ([left, top, width, height], [x, y]) => x >= left && x < left + width && y >= top && y < top + height;
const isSame = (one, other) => String(one) === String(other);

// A second click on it takes the correction away again.
function overrule({ box, state: fate }) {
  const own = frame.corrections.findLast((one) => isSame(one.box, box));
  const action = fate === "repaired" ? "keep" : "accept";
  return own ? change("remove", own) : change("correct", { time: frame.position, over: "frame", action, box });
}

stage.overlay = () => {
  if (!frame || !element("outlines").checked) return [];
  const chosen = sheet.chosen?.entry;
  const [left, top, width, height] = chosen && Math.abs(chosen.position - frame.position) < SAME_TIME ? chosen.box : [];
  return [
    ...frame.marks.map(({ box, state: fate }) => ({ box, colour: colourOf(fate), dashes: fate === "refused" ? [3, 3] : [] })),
    ...frame.corrections.map(({ box, action }) => ({ box, colour: colourOf(action === "keep" ? "protected" : "repaired") })),
    ...(width ? [{ box: [left - 3, top - 3, width + 6, height + 6], colour: "#7db4ff" }] : []),
  ];
};
stage.onClick = (pixel) => {
  if (!frame || wanted) return;
  const smallest = (things) => things.filter(({ box }) => holds(box, pixel)).sort((a, b) => a.box[2] * a.box[3] - b.box[2] * b.box[3])[0];
  const thing = smallest([...frame.corrections, ...frame.marks]);
  if (thing) thing.action ? change("remove", thing) : overrule(thing);
};
for (const tool of document.getElementsByName("tool")) {
  tool.addEventListener("change", () => {
    const over = () => (tool.value === "keep" ? element("over").value : "frame");
    stage.onBox = tool.value ? (box) => change("correct", { time: frame.position, over: over(), action: tool.value, box }) : null;
    element("stage").classList.toggle("boxing", Boolean(tool.value));
  });
}

const clicks = {
  back: () => frame?.before != null && go(frame.before),
  forward: () => frame?.after != null && go(frame.after),
  earlier: () => seek(cuts().findLast((start) => start < frame.position - SAME_TIME) ?? 0),
  later: () => seek(cuts().find((start) => start > frame.position + SAME_TIME) ?? frame.position),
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
  export: () => change("export", { name: element("output").value, lossless: element("lossless").checked }),
  stop: () => change("stop"),
};
for (const [id, act] of Object.entries(clicks)) element(id).addEventListener("click", act);
element("over").addEventListener("change", (event) => event.target.blur()); // or it would take the keys
element("detect").addEventListener("change", (event) => {
  event.target.blur();
  change("detect", { time: frame?.position ?? 0, detect: event.target.value });
});
element("noise_reduction").addEventListener("change", (event) => {
  event.target.blur();
  change("noise_reduction", { level: event.target.value });
});
bind(stage);
go(0);
for (;;) {
  await refresh().catch(tell);
  await pause(1000);
}
