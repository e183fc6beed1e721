// The picture: before beside after, at any zoom.

const MOST_ZOOM = 64;
const CLICK = 4; // a drag of fewer pixels
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class Stage {
  pair = null; // a bitmap or a video: the original above the cleaned picture, perhaps scaled
  size = [16, 9]; // of the frame itself
  zoom = null; // device pixels for each of the frame's; null to fit
  centre = [0.5, 0.5];
  corner = [0, 0]; // where the frame's own lies on the canvas
  box = null; // that is being drawn, in the frame's pixels
  onZoom = () => {};
  onClick = null; // gets the frame's pixel
  onBox = null; // if set, a drag draws a box for it
  overlay = () => []; // boxes to outline, each with its colour and dashes

  constructor(canvas, split) {
    Object.assign(this, { canvas, split });
    split.addEventListener("input", () => this.draw());
    new ResizeObserver(() => this.draw()).observe(canvas.parentElement);
    canvas.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    canvas.addEventListener("dblclick", (event) => {
      if (!this.onClick) this.zoomTo(this.zoom ? null : Math.max(1, this.nextZoom(2)), event);
    });
    canvas.addEventListener("pointerdown", (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.first = this.last = event;
      this.drag(event);
    });
    canvas.addEventListener("pointerup", (event) => {
      const { box, first } = this;
      this.box = this.first = null;
      if (box) this.onBox?.(box);
      else if (first && first === this.last && event.button === 0) this.onClick?.(this.pixelAt(event));
      this.draw();
    });
    canvas.addEventListener("pointermove", (event) => canvas.hasPointerCapture(event.pointerId) && this.drag(event));
  }

  get fitting() {
    return Math.min(this.canvas.width / this.size[0], (this.canvas.height + 0.5) / this.size[1]);
  }

  get scale() {
    return this.zoom ?? this.fitting;
  }

  show(pair, size) {
    if (this.pair !== pair) this.pair?.close?.();
    Object.assign(this, { pair, size });
    this.canvas.parentElement.style.setProperty("--aspect", size[0] / size[1]);
    this.draw();
  }

  pixelAt(event) {
    const { x, y } = this.canvas.getBoundingClientRect();
    const place = [event.clientX - x, event.clientY - y];
    return place.map((at, axis) => clamp(Math.floor((at * devicePixelRatio - this.corner[axis]) / this.scale), 0, this.size[axis] - 1));
  }

  wipe(thousandths) {
    this.split.value = thousandths;
    this.draw();
  }

  flip() {
    this.wipe(Number(this.split.value) ? 0 : 1000);
  }

  centreOn([left, top, width, height]) {
    this.centre = [(left + width / 2) / this.size[0], (top + height / 2) / this.size[1]];
    this.draw();
  }

  // Powers of two, so that all pixels are drawn alike.
  nextZoom(steps) {
    const power = Math.log2(this.scale);
    const zoom = Math.min(2 ** ((steps > 0 ? Math.floor(power + 1e-6) : Math.ceil(power - 1e-6)) + steps), MOST_ZOOM);
    return steps < 0 && zoom <= this.fitting ? null : zoom;
  }

  // The point under the pointer, if there is one, stays where it is.
  zoomTo(zoom, pointer) {
    const box = this.canvas.getBoundingClientRect();
    const off = pointer ? [pointer.clientX - box.x - box.width / 2, pointer.clientY - box.y - box.height / 2] : [0, 0];
    this.pan(off);
    this.zoom = zoom;
    this.pan(off.map((pixels) => -pixels));
    this.draw();
  }

  pan(cssPixels) {
    this.centre = this.centre.map((at, axis) => at + (cssPixels[axis] * devicePixelRatio) / this.scale / this.size[axis]);
  }

  wheel(event) {
    if (!this.zoom && event.deltaY >= 0) return; // the page scrolls
    event.preventDefault();
    if (event.timeStamp - (this.wheeled ?? -Infinity) < 120) return;
    this.wheeled = event.timeStamp;
    this.zoomTo(this.nextZoom(event.deltaY < 0 ? 1 : -1), event);
  }

  drag(event) {
    if (!this.first) return;
    const box = this.canvas.getBoundingClientRect();
    const moved = Math.hypot(event.clientX - this.first.clientX, event.clientY - this.first.clientY);
    if (this.onClick && this.last === this.first && moved < CLICK) return;
    if (this.onBox) {
      const [from, to] = [this.pixelAt(this.first), this.pixelAt(event)];
      this.box = [...from.map((at, axis) => Math.min(at, to[axis])), ...from.map((at, axis) => Math.abs(at - to[axis]) + 1)];
    } else if (this.zoom) this.pan([this.last.clientX - event.clientX, this.last.clientY - event.clientY]);
    else this.split.value = (1000 * (event.clientX - box.x)) / box.width;
    this.last = event;
    this.draw();
  }

  draw() {
    if (!this.pair) return;
    const { canvas, pair, size } = this;
    canvas.parentElement.classList.toggle("zoomed", Boolean(this.zoom)); // it then takes the page's width
    // A whole number of device pixels, or the browser would scale the canvas once more.
    const across = Math.floor(canvas.parentElement.getBoundingClientRect().width * devicePixelRatio);
    const highest = Math.floor(parseFloat(getComputedStyle(canvas).maxHeight) * devicePixelRatio) || Infinity;
    const room = [across, Math.min(Math.round((across * size[1]) / size[0]), highest)];
    [canvas.width, canvas.height] = room;
    [canvas.style.width, canvas.style.height] = room.map((side) => `${side / devicePixelRatio}px`);
    const whole = size.map((side) => side * this.scale);
    this.centre = this.centre.map((at, axis) => {
      const margin = Math.min(0.5, room[axis] / whole[axis] / 2);
      return clamp(at, margin, 1 - margin);
    });
    const corner = (this.corner = this.centre.map((at, axis) => Math.round(room[axis] / 2 - at * whole[axis])));
    const split = Math.round((room[0] * this.split.value) / 1000);
    const pen = canvas.getContext("2d");
    pen.imageSmoothingEnabled = whole[0] < pair.width;
    pen.imageSmoothingQuality = "high";
    if (split < room[0]) pen.drawImage(pair, 0, pair.height / 2, pair.width, pair.height / 2, ...corner, ...whole);
    pen.save();
    pen.rect(0, 0, split, room[1]);
    pen.clip();
    if (split) pen.drawImage(pair, 0, 0, pair.width, pair.height / 2, ...corner, ...whole);
    pen.restore();
    pen.fillStyle = "white";
    pen.fillRect(split, 0, Math.ceil(devicePixelRatio), room[1]);
    pen.lineWidth = Math.ceil(devicePixelRatio);
    for (const { box, colour, dashes } of [...this.overlay(), ...(this.box ? [{ box: this.box, colour: "white" }] : [])]) {
      pen.strokeStyle = colour;
      pen.setLineDash(dashes ?? []);
      pen.strokeRect(...box.map((at, n) => Math.round(at * this.scale) + (n < 2 ? corner[n] + pen.lineWidth / 2 : 0)));
    }
    canvas.parentElement.dataset.wipe = this.split.value;
    this.onZoom(this.scale);
  }
}
