import { NOISE_REDUCTIONS, address, bind, clock, element, pause, showChoice } from "./common.js";
import { Stage } from "./stage.js";

const stage = new Stage(element("picture"), element("split"));
const FIGURES = ["fps", "delay_ms", "found", "noise_level", "repaired_percent", "smoothed_percent", "dropped"];
const inHand = new Set(); // controls that are being moved, or whose command is on its way
let figures = {};

async function command(route, value) {
  inHand.add(route);
  try {
    await fetch(address(route), { method: "POST", body: String(value) });
  } finally {
    setTimeout(() => inHand.delete(route), 100);
  }
}

const chosenSensitivity = () => Number((2 ** element("sensitivity").value).toPrecision(2));

function markLost(message) {
  element("state").textContent = message;
  element("stage").classList.add("lost");
  for (const name of FIGURES) element(name).textContent = "–";
}

function stateInWords() {
  if (figures.busy) return "Working…";
  if (!("frame" in figures)) return "Waiting for the source…";
  if (figures.paused || figures.playback || figures.delay_ms <= 2000) return "";
  const isSilent = figures.silent_seconds * 1000 > figures.delay_ms / 2;
  return isSilent ? "Waiting for the source…" : "Falling behind: this machine is too busy.";
}

function showFigures() {
  const { playback, paused, connected } = figures;
  for (const name of ["source", "flags", "warning"]) element(name).textContent = figures[name];
  for (const name of FIGURES) element(name).textContent = figures[name] ?? "–";
  if (paused) element("fps").textContent = "–";
  if (paused || playback) element("delay_ms").textContent = "–";
  element("state").textContent = stateInWords();
  element("stage").classList.remove("lost");
  if (!connected) markLost(`${"frame" in figures ? "Source lost" : "Waiting for the source"}: ${figures.last_error}`);
}

function showControls() {
  const { playback } = figures;
  element("pause").textContent = figures.paused ? "Play" : "Pause";
  for (const [name, choices] of Object.entries({ preset: {}, detect: figures.detect_labels, noise_reduction: NOISE_REDUCTIONS })) {
    if (!inHand.has(name)) showChoice(name, Object.entries(choices), figures[name]);
  }
  if (!inHand.has("sensitivity")) {
    element("sensitivity").value = Math.log2(figures.sensitivity);
    element("sensitivity_value").textContent = figures.sensitivity;
  }
  for (const control of document.querySelectorAll(".file")) control.hidden = !playback;
  if (!playback) return;
  Object.assign(element("seek"), { min: playback.first, max: playback.last });
  if (!inHand.has("seek") && !figures.busy) element("seek").value = playback.position;
  if (!inHand.has("loop")) element("loop").checked = playback.loop;
  element("clock").textContent = `${clock(playback.position)} / ${clock(playback.last)}`;
}

// Asking for each frame only after drawing the last keeps a slow browser from falling behind.
async function watch() {
  for (let drawn = {}; ; ) {
    try {
      // A picture that stands still is fetched once more, exactly.
      const mask = element("mask").checked;
      const after = (figures.paused && !drawn.exact) || mask !== drawn.mask ? "" : (drawn.serial ?? "");
      const response = await fetch(address("view", { after, ...(stage.zoom && { full: 1 }), ...(mask && { mask: 1 }) }));
      if (!response.ok) throw new Error(await response.text());
      figures = JSON.parse(response.headers.get("X-Figures"));
      if (response.status === 200) {
        drawn = { ...figures, mask };
        stage.show(await createImageBitmap(await response.blob()), [figures.width, figures.height]);
      }
      showFigures();
      showControls();
    } catch (error) {
      markLost(error instanceof TypeError ? "The preview has stopped." : error.message);
      await pause(1000);
    }
  }
}

const clicks = {
  pause: () => command("pause", (figures.paused = !figures.paused)),
  back: () => command("step", -1),
  forward: () => command("step", 1),
};
const values = {
  noise_reduction: () => element("noise_reduction").value,
  preset: () => element("preset").value,
  detect: () => element("detect").value,
  sensitivity: chosenSensitivity,
  seek: () => element("seek").value,
  loop: () => element("loop").checked,
};

for (const [id, act] of Object.entries(clicks)) element(id).addEventListener("click", act);
for (const [id, value] of Object.entries(values)) {
  element(id).addEventListener("input", () => inHand.add(id));
  element(id).addEventListener("change", () => command(id, value()));
}
element("sensitivity").addEventListener("input", () => (element("sensitivity_value").textContent = chosenSensitivity()));
element("mask").addEventListener("change", () => stage.wipe(element("mask").checked ? 0 : 500));
bind(stage);
for (const link of document.querySelectorAll("[data-route]")) link.href = address(link.dataset.route);
watch();
