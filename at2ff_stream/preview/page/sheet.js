// The contact sheet. While a repair is chosen the order stands still, and new ones join at the end.

import { address, clock } from "./common.js";

export class Sheet {
  items = new Map(); // by their serial numbers
  chosen = null;

  constructor(list, onChoice) {
    Object.assign(this, { list, onChoice });
  }

  async load() {
    const entries = await (await fetch(address("sheet"))).json();
    const serials = new Set(entries.map(({ serial }) => serial));
    for (const [serial, item] of this.items) {
      if (serials.has(serial) || item === this.chosen) continue;
      item.remove();
      this.items.delete(serial);
    }
    entries.forEach((entry, rank) => {
      const item = this.items.get(entry.serial) ?? this.make(entry);
      item.entry = entry;
      Object.assign(item.lastChild, { className: entry.state, textContent: `${clock(entry.position)}, ${entry.state}` });
      if (!this.chosen && this.list.children[rank] !== item) this.list.insertBefore(item, this.list.children[rank]);
    });
  }

  make({ serial }) {
    const item = document.createElement("li");
    const strip = Object.assign(new Image(), { loading: "lazy", alt: "", src: address("strip", { serial }) });
    item.append(strip, document.createElement("span"));
    item.addEventListener("click", () => this.choose(item));
    this.items.set(serial, item);
    return this.list.appendChild(item);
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
    const item = this.chosen ? this.chosen[way > 0 ? "nextElementSibling" : "previousElementSibling"] : this.list.firstChild;
    if (item) this.choose(item);
  }
}
