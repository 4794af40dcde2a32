// The request's editor: a plain text area over a coloured copy of its text, with line numbers.

import { byId, element } from "./dom.js";
import { TOKEN, locate, locatePosition } from "./json.js";

/** Longer text goes uncoloured, so that typing stays quick. */
const MAX_COLOURED = 40_000;

const frame = byId("editor", HTMLElement);
const mirror = byId("mirror", HTMLElement);
const area = byId("text", HTMLTextAreaElement);

/** @param {(text: string) => void} listener */
export function onEdit(listener) {
  area.oninput = () => {
    paint();
    listener(area.value);
  };
}

/** @param {string} text */
export function show(text) {
  if (area.value === text) return;
  area.value = text;
  area.setSelectionRange(0, 0);
  frame.scrollTop = 0;
  paint();
}

export function focus() {
  area.focus({ preventScroll: true });
}

/**
 * Selects a field, or the object that lacks it.
 * @param {string} pointer
 */
export function selectField(pointer) {
  const { start, end } = locate(area.value, pointer);
  // With the whole request selected, one key would wipe it.
  const isWhole = start === locate(area.value, "").start;
  select({ start, end: isWhole ? start : end });
}

/**
 * @param {number} line
 * @param {number} column
 */
export function selectPosition(line, column) {
  select(locatePosition(area.value, line, column));
}

/** @param {import("./json.js").Span} span */
function select({ start, end }) {
  // A text area scrolls to its caret only as it gains the focus.
  area.blur();
  area.setSelectionRange(start, start);
  area.focus();
  area.setSelectionRange(start, end);
  const line = mirror.children[area.value.slice(0, start).split("\n").length - 1];
  mirror.querySelector(".marked")?.classList.remove("marked");
  line?.classList.add("marked");
  line?.scrollIntoView({ block: "center" });
}

function paint() {
  const isPlain = frame.classList.toggle("plain", area.value.length > MAX_COLOURED);
  mirror.replaceChildren(...(isPlain ? [] : area.value.split("\n").map(coloured)));
}

/** @param {string} line */
function coloured(line) {
  const row = element("div", {});
  let done = 0;
  for (const { 0: token, index } of line.matchAll(TOKEN)) {
    if ("{}[]:,".includes(token)) continue;
    const end = index + token.length;
    const className = !token.startsWith('"') ? "literal" : line[end] === ":" ? "name" : "string";
    row.append(line.slice(done, index), element("span", { className }, token));
    done = end;
  }
  row.append(line.slice(done));
  return row;
}
