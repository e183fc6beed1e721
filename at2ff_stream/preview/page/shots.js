// What the review page says of the shots, and the menus by which one shot gets settings of its own.

import { NOISE_REDUCTIONS, SAME_TIME, element, showChoice } from "./common.js";

const AS_THE_FILE = { "": "As the whole file" };
const SENSITIVITIES = [[0.5, "Repair much less"], [0.7, "Repair less"], [1, "Normal"], [1.4, "Repair more"], [2, "Repair much more"]];

export const cutsOf = (state) => state.shots.filter((shot, n) => shot.after_cut || !n).map(({ start }) => start);
const wordsFor = (state, kinds) => Object.keys(kinds).map((kind) => state.names[kind] ?? kind);

// The shots as the timeline draws them.
export function labelled(state) {
  return state.shots.map((shot) => {
    const found = wordsFor(state, shot.damage).join(", ");
    if (shot.detect === "off") return { ...shot, colour: "#24583f", label: "left alone" };
    if (shot.detect !== "auto") return { ...shot, colour: "#2f5286", label: state.detects[shot.detect] };
    return { ...shot, colour: found ? "#6b5420" : "#3a404c", label: found || "no damage" };
  });
}

export function showShot(state, position) {
  const shot = state.shots.findLast(({ start, end }) => start <= position + SAME_TIME && (end === null || position < end));
  const number = cutsOf(state).filter((start) => start <= position + SAME_TIME).length;
  const doubts = wordsFor(state, shot?.doubts ?? {}).map((words) => `There may be ${words}. To remove that, choose it under Repair.`);
  const found = shot && (wordsFor(state, shot.damage).join(", ") || "no damage found");
  element("shot").textContent = shot ? [`Shot ${number}: ${found}.`, shot.reason, ...doubts].join(" ") : "This shot is still being analysed.";

  const detects = { ...state.detects, auto: "Whatever is found", off: "Nothing: leave it alone" };
  showChoice("shot_detect", Object.entries(detects), shot?.detect ?? "auto");
  showChoice("shot_sensitivity", [...Object.entries(AS_THE_FILE), ...SENSITIVITIES], shot?.sensitivity ?? "");
  showChoice("shot_noise_reduction", Object.entries({ ...AS_THE_FILE, ...NOISE_REDUCTIONS }), shot?.noise_reduction ?? "");
}

// `choose` gets a setting's name, and its value, which is null for that of the whole file.
export function bindShotMenus(choose) {
  for (const setting of ["detect", "sensitivity", "noise_reduction"]) {
    element(`shot_${setting}`).addEventListener("change", ({ target: { value } }) => {
      choose(setting, value === "" ? null : Number.isNaN(Number(value)) ? value : Number(value));
    });
  }
}
