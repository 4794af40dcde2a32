// A request being written: its text, and the files that fill its lists. Each change gives a new one.

import { isObject, locate, parseObject } from "./json.js";

/**
 * @typedef {import("./service.js").Attachment & {displaced?: string}} Filling
 *   `displaced` is the text that the list had before the file came
 * @typedef {{text: string, files: Filling[]}} Draft
 */

/**
 * Empties the list in the text, so that the editor shows nothing that is not used.
 * @param {Draft} draft
 * @param {string} list
 * @param {File[]} chosen one file, or for a history one for each asset
 * @returns {Draft}
 */
export function attach(draft, list, chosen) {
  const { text, files } = detach(draft, list);
  const { start, end, isExact } = locate(text, `/${list}`);
  const added = chosen.map((file) => ({ list, file }));
  if (!isExact || !parseObject(text)) return { text, files: [...files, ...added] };
  const displaced = text.slice(start, end);
  return {
    text: `${text.slice(0, start)}[]${text.slice(end)}`,
    files: [...files, ...added.map((filling) => ({ ...filling, displaced }))],
  };
}

/**
 * Puts back what the file displaced, unless something else has been typed there.
 * @param {Draft} draft
 * @param {string} list
 * @returns {Draft}
 */
export function detach({ text, files }, list) {
  const displaced = files.find((filling) => filling.list === list)?.displaced;
  const { start, end, isExact } = locate(text, `/${list}`);
  const restores = displaced !== undefined && isExact && text.slice(start, end) === "[]";
  return {
    text: restores ? text.slice(0, start) + displaced + text.slice(end) : text,
    files: files.filter((filling) => filling.list !== list),
  };
}

/**
 * The lists that a file can fill: the operation's own, and tables deeper in this request, such as
 * `assets/0/quotes`. The likeliest comes first.
 * @param {Draft} draft
 * @param {string[]} offered
 */
export function listsOf({ text }, offered) {
  const nested = tables(parseObject(text), "").filter((path) => path.includes("/"));
  const quotes = nested.filter((path) => path.endsWith("/quotes"));
  return [...new Set([...quotes, ...offered, ...nested])];
}

/**
 * @param {unknown} value
 * @param {string} path
 * @returns {string[]}
 */
function tables(value, path) {
  const isTable = Array.isArray(value) && value.every(isObject);
  if (!isTable && !isObject(value)) return [];
  const within = Object.entries(value).flatMap(([step, part]) =>
    tables(part, path ? `${path}/${step}` : step),
  );
  return isTable ? [path, ...within] : within;
}
