// A strip of time: the amount repaired, the shots, and the frame that is shown.

import { address } from "./common.js";

export class Timeline {
  amounts = [];
  span = [0, 1]; // seconds

  constructor(canvas, seek) {
    this.canvas = canvas;
    canvas.addEventListener("click", (event) => {
      const [since, until] = this.span;
      seek(since + ((until - since) * event.offsetX) / canvas.clientWidth);
    });
  }

  async load(since, until) {
    const response = await fetch(address("amounts", { since, until, bins: this.canvas.clientWidth }));
    if (response.ok) Object.assign(this, { amounts: await response.json(), span: [since, until] });
  }

  // Each of `shots` has a start, an end, a label and a colour.
  draw(position, shots = []) {
    const { canvas, amounts } = this;
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [width, height].map((side) => Math.round(side * devicePixelRatio));
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const x = (seconds) => (width * (seconds - this.span[0])) / (this.span[1] - this.span[0]);
    const fill = (colour, ...box) => ((pen.fillStyle = colour), pen.fillRect(...box));
    const top = shots.length ? 18 : 0;
    const most = Math.max(1, ...amounts);
    amounts.forEach((amount, n) => {
      if (amount < 0) return;
      const bar = amount && Math.max(1, (height - top) * Math.sqrt(amount / most));
      fill("#2a2f3a", n, top, 1.5, height);
      fill("#c99b3f", n, height - bar, 1.5, bar);
    });
    pen.font = "11px system-ui, sans-serif";
    for (const { start, end, label, colour, after_cut } of shots) {
      const [left, right] = [x(start), end === null ? width : x(end)];
      fill(colour, left, 0, right - left, 16);
      if (after_cut && right - left > 3) fill("#e6e8ec", left, 0, 1, height);
      pen.fillStyle = "#e6e8ec";
      if (pen.measureText(label).width + 8 < right - left) pen.fillText(label, left + 4, 12);
    }
    fill("#7db4ff", x(position), 0, 2, height);
  }
}
