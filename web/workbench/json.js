// JSON as text: where a field lies in it, and how to lay a value out.

/** @typedef {{start: number, end: number}} Span */

/** A string, a mark or a bare word. Anything splits so, which lets half-typed text be coloured. */
export const TOKEN = /"(?:[^"\\\n]|\\.)*"?|[{}[\]:,]|[^\s{}[\]:,"]+/g;

const WIDTH = 76;

/**
 * @param {string} text
 * @returns {any} the object, or undefined if the text is none
 */
export function parseObject(text) {
  try {
    const value = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/**
 * @param {unknown} value
 * @returns {value is Record<string, unknown>}
 */
export function isObject(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/**
 * The value at a JSON Pointer or, if that is missing, the nearest one that would hold it.
 * @param {string} text
 * @param {string} pointer
 * @returns {Span & {isExact: boolean}}
 */
export function locate(text, pointer) {
  let span = { start: text.length - text.trimStart().length, end: text.trimEnd().length };
  for (const step of pointer.split("/").slice(1)) {
    const inner = child(text, span, step.replaceAll("~1", "/").replaceAll("~0", "~"));
    if (!inner) return { ...span, isExact: false };
    span = inner;
  }
  return { ...span, isExact: true };
}

/**
 * @param {string} text
 * @param {Span} parent
 * @param {string} step a field's name or an item's index
 * @returns {Span | undefined}
 */
function child(text, parent, step) {
  const isList = text[parent.start] === "[";
  let [depth, index, name, start, end] = [0, 0, "", -1, -1];
  for (const { 0: token, index: offset } of text.slice(parent.start, parent.end).matchAll(TOKEN)) {
    const closes = token === "}" || token === "]";
    if (depth === 1 && (closes || token === ",")) {
      const here = isList ? String(index++) : Object.keys(parseObject(`{${name}: 0}`) ?? {})[0];
      if (here === step && start >= 0) return { start, end };
      start = -1;
    } else if (depth === 1 && token === ":") {
      [name, start] = [text.slice(start, end), -1];
    } else if (depth > 0) {
      if (start < 0) start = parent.start + offset;
      end = parent.start + offset + token.length;
    }
    if (closes) depth--;
    else if (token === "{" || token === "[") depth++;
  }
  return undefined;
}

/**
 * The token at a line and column, both from 1. The service counts columns in UTF-8 bytes.
 * @param {string} text
 * @param {number} line
 * @param {number} column
 * @returns {Span}
 */
export function locatePosition(text, line, column) {
  const lines = text.split("\n", line);
  const last = lines.pop() ?? "";
  const lineStart = lines.reduce((sum, { length }) => sum + length + 1, 0);
  const reach = new TextDecoder().decode(new TextEncoder().encode(last).subarray(0, column)).length;
  const token = [...last.matchAll(TOKEN)].findLast(({ index }) => index < reach);
  const start = lineStart + (token?.index ?? 0);
  return { start, end: start + (token?.[0].length ?? 0) };
}

/**
 * JSON in which whatever fits on a line stays on one.
 * @param {unknown} value
 * @param {string} [indent]
 * @param {number} [taken] the width of what precedes the value on its line
 * @returns {string}
 */
export function layOut(value, indent = "", taken = WIDTH) {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const inner = `${indent}  `;
  const parts = Object.entries(value).flatMap(([name, part]) => {
    const label = Array.isArray(value) ? "" : `${JSON.stringify(name)}: `;
    return part === undefined ? [] : label + layOut(part, inner, inner.length + label.length);
  });
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  const line = open + parts.join(", ") + close;
  const fits = parts.length === 0 || (taken + line.length <= WIDTH && !line.includes("\n"));
  return fits ? line : `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}
