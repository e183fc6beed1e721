// The list of the boxes that someone has drawn or clicked.

import { clock, element } from "./common.js";

const ACTIONS = { keep: "Protected", accept: "Accepted a refused repair", repair: "Repaired by hand" };
let shown = "";

function timeInWords({ start, end }, rate) {
  if (end === null) return start ? `from ${clock(start)} to the end` : "in all frames";
  return (end - start) * rate < 1.5 ? `at ${clock(start)}` : `from ${clock(start)} to ${clock(end)}`;
}

export function showCorrections({ corrections, rate }, onChoice, onRemoval) {
  if (shown === (shown = JSON.stringify(corrections))) return;
  element("corrections_title").textContent = `Your corrections (${corrections.length})`;
  const items = corrections.map((correction) => {
    const [left, top, width, height] = correction.box;
    const words = `${ACTIONS[correction.action]} ${timeInWords(correction, rate)}: ${width}×${height} pixels at ${left}, ${top}`;
    const link = Object.assign(document.createElement("span"), { textContent: words, onclick: () => onChoice(correction) });
    const removal = Object.assign(document.createElement("button"), { textContent: "Remove", onclick: () => onRemoval(correction) });
    const item = document.createElement("li");
    item.append(link, removal);
    return item;
  });
  element("corrections").replaceChildren(...items.reverse());
}
