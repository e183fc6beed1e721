// What both pages need.

export const element = (id) => document.getElementById(id);
const token = new URLSearchParams(location.search).get("token");

export function address(path, query = {}) {
  const search = new URLSearchParams(token ? { ...query, token } : query).toString();
  return search ? `${path}?${search}` : path;
}

export const SAME_TIME = 1e-5; // seconds within which two times are those of one frame
export const clock = (seconds) => `${Math.floor(seconds / 60)}:${(seconds % 60).toFixed(2).padStart(5, "0")}`;
export const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));

export const NOISE_REDUCTIONS = { off: "Off", light: "Light", medium: "Medium", strong: "Strong" };

// Fills a menu with pairs of a value and its words, and selects a value. One that they lack is listed as it is.
export function showChoice(id, choices, value) {
  const menu = element(id);
  for (const [own, words] of [...choices, [value, value]]) {
    if (![...menu.options].some((option) => option.value === String(own))) menu.add(new Option(words, own));
  }
  if (menu.shown !== value || document.activeElement !== menu) menu.value = value; // not under someone's hand
  menu.shown = value;
}

const VIEWING = `
  <span class="zoom">
    <button id="out" data-keys="-" aria-label="Zoom out">−</button><output id="zoom"></output>
    <button id="in" data-keys="+ =" aria-label="Zoom in">+</button><button id="actual" data-keys="1">1:1</button>
    <button id="fit" data-keys="0">Fit</button>
  </span>
  <button id="flip" data-keys="b" aria-label="Switch between before and after">Flip</button>
  <button id="help" data-keys="h ?" aria-label="List the keys">Keys</button>`;

// Adds the zoom's buttons, and binds each control to the keys in its data-keys, which the help lists.
export function bind(stage) {
  element("viewing").outerHTML = VIEWING;
  const clicks = {
    in: () => stage.zoomTo(stage.nextZoom(1)),
    out: () => stage.zoomTo(stage.nextZoom(-1)),
    actual: () => stage.zoomTo(1),
    fit: () => stage.zoomTo(null),
    flip: () => stage.flip(),
    help: () => (element("keys").open ? element("keys").close() : element("keys").showModal()),
  };
  for (const [id, act] of Object.entries(clicks)) element(id).addEventListener("click", act);
  stage.onZoom = (scale) => (element("zoom").textContent = `${Math.round(100 * scale)}%`);
  const controls = new Map();
  for (const control of document.querySelectorAll("[data-keys]")) {
    const keys = control.dataset.keys.split(" ");
    const name = control.getAttribute("aria-label") ?? (control.closest("label") ?? control).textContent.trim();
    for (const key of keys) controls.set(key === "Space" ? " " : key, control);
    control.title = `${name} (${keys[0]})`;
    const row = element("keys").querySelector("table").insertRow();
    row.insertCell().textContent = keys.join("  ").replace("ArrowLeft", "←").replace("ArrowRight", "→");
    row.insertCell().textContent = name;
  }
  element("keys").addEventListener("click", () => element("keys").close());
  document.addEventListener("keydown", (event) => {
    const control = controls.get(event.key);
    const own = event.key === " " ? "button, select, [type=checkbox], [type=text]" : "select, [type=text]";
    const isTheElementsOwn = event.target.matches(own) || (event.key.startsWith("Arrow") && event.target.matches("[type=range]"));
    const isTheBrowsers = (event.ctrlKey || event.metaKey || event.altKey) && !"zZy".includes(event.key);
    if (!control || control.closest("[hidden]") || isTheElementsOwn || isTheBrowsers) return;
    event.preventDefault();
    control.click();
  });
}
