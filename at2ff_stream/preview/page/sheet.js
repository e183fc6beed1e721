// The contact sheet. The repairs of one object share a row, which can be opened.
// While a repair is chosen the order stands still, and new ones join at the end.

import { address, clock } from "./common.js";

export class Sheet {
  items = new Map(); // by their serial numbers
  opened = new Set(); // of the groups
  entries = [];
  chosen = null;
  filter = "all"; // or made, or refused

  constructor(list, onChoice) {
    Object.assign(this, { list, onChoice });
  }

  async load() {
    this.entries = await (await fetch(address("sheet"))).json();
    this.show();
  }

  show() {
    const serials = new Set(this.entries.map(({ serial }) => serial));
    for (const [serial, item] of this.items) {
      if (serials.has(serial) || item === this.chosen) continue;
      item.remove();
      this.items.delete(serial);
    }
    const groups = new Map();
    for (const entry of this.entries) groups.set(entry.group, [...(groups.get(entry.group) ?? []), entry]);
    let rank = 0;
    for (const [group, members] of groups) {
      for (const entry of members) {
        const item = this.items.get(entry.serial) ?? this.make(entry);
        this.fill(item, entry, entry.serial === group ? members.length - 1 : 0);
        if (!this.chosen && this.list.children[rank] !== item) this.list.insertBefore(item, this.list.children[rank]);
        rank += 1;
      }
    }
  }

  make({ serial }) {
    const item = document.createElement("li");
    const more = document.createElement("button");
    item.append(Object.assign(new Image(), { loading: "lazy", alt: "" }), document.createElement("span"), more);
    item.addEventListener("click", (event) => (event.target === more ? this.toggle(serial) : this.choose(item)));
    this.items.set(serial, item);
    return this.list.appendChild(item);
  }

  // `others` is how many more repairs the row stands for.
  fill(item, entry, others) {
    const [strip, caption, more] = item.children;
    const { serial, group, drawing } = entry;
    if (drawing && drawing !== item.entry?.drawing) strip.src = address("strip", { serial, drawing });
    item.entry = entry;
    item.classList.toggle("outdated", !drawing);
    item.classList.toggle("member", serial !== group);
    const isWanted = this.filter === "all" || entry.is_refused === (this.filter === "refused");
    item.hidden = !isWanted || !(serial === group || this.opened.has(group) || item === this.chosen);
    Object.assign(caption, { className: entry.state, textContent: `${clock(entry.position)}, ${entry.state}` });
    Object.assign(more, { hidden: !others, textContent: `${this.opened.has(serial) ? "Hide" : "Show"} ${others} more of this object` });
  }

  toggle(group) {
    if (!this.opened.delete(group)) this.opened.add(group);
    this.choose(null);
    this.show();
  }

  choose(item) {
    this.chosen?.classList.remove("chosen");
    this.chosen = item;
    if (!item) return;
    item.classList.add("chosen");
    item.scrollIntoView({ block: "nearest" });
    this.onChoice(item.entry);
  }

  step(way) {
    const visible = [...this.list.children].filter((item) => !item.hidden);
    const item = visible[this.chosen ? visible.indexOf(this.chosen) + way : 0];
    if (item) this.choose(item);
  }
}
