// An answer on the page: its warnings, headline figures, plot, table and JSON.

import { element } from "./dom.js";
import { faultList } from "./faults.js";
import { isObject, layOut } from "./json.js";
import { brief, columnFormat } from "./numbers.js";

/** A field with more numbers than this is left to the table and the JSON. */
const MAX_FIGURES = 12;
/** A browser takes seconds to lay out much more. */
const MAX_JSON_SHOWN = 300_000;

/**
 * @param {import("./service.js").Report} report
 * @param {(fault: import("./service.js").Fault) => void} reveal
 */
export function reportView({ answer, table, row_count, plot }, reveal) {
  /** @type {{code: string, message: string, pointers?: string[]}[]} */
  const warnings = answer.warnings ?? [];
  const items = warnings.map(({ code, message, pointers }) => ({
    code,
    detail: message,
    pointer: pointers?.[0] ?? "",
  }));
  return [
    faultList("Warnings", items, reveal),
    figuresView(answer),
    ...(plot ? [plotView(plot)] : []),
    tableView(table, row_count),
    jsonView(answer),
  ];
}

/** @param {Record<string, unknown>} answer */
function figuresView(answer) {
  const groups = Object.entries(answer).flatMap(([name, value]) => {
    const figures = Array.isArray(value) ? [] : leaves(value, "");
    if (figures.length === 0 || figures.length > MAX_FIGURES) return [];
    const shown = figures.map(([label, figure]) =>
      element(
        "dd",
        {},
        element("span", { className: "faint" }, label === "type" ? "" : label),
        figure,
      ),
    );
    return element("div", {}, element("dt", {}, name), ...shown);
  });
  return element("dl", { className: "figures" }, ...groups);
}

/**
 * Labels and figures. A list of numbers is labelled once.
 * @param {unknown} value
 * @param {string} name
 * @returns {[string, string][]}
 */
function leaves(value, name) {
  if (value === null) return [];
  if (isObject(value))
    return Object.entries(value).flatMap(([key, part]) =>
      leaves(part, name ? `${name}.${key}` : key),
    );
  if (Array.isArray(value))
    return value.flatMap((part, index) => leaves(part, index > 0 || isObject(part) ? "" : name));
  return [[name, typeof value === "number" ? brief(value) : String(value)]];
}

/**
 * In an image, an SVG can run no script and fetch nothing.
 * @param {string} svg
 */
function plotView(svg) {
  const src = URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));
  const release = () => URL.revokeObjectURL(src);
  return element("img", {
    className: "plot",
    alt: "Plot of the answer",
    src,
    onload: release,
    onerror: release,
  });
}

/**
 * @param {import("./service.js").Table} table
 * @param {number} rowCount
 */
function tableView({ columns, rows }, rowCount) {
  const numbers = columns.map((_, index) =>
    rows.map((row) => row[index]).filter((cell) => typeof cell === "number"),
  );
  const formats = numbers.map(columnFormat);
  const head = columns.map((name, index) =>
    element("th", { scope: "col", className: numbers[index].length ? "number" : "" }, name),
  );
  const body = rows.map((row) => {
    const cells = row.map((cell, index) =>
      typeof cell === "number"
        ? element("td", { className: "number", title: String(cell) }, formats[index](cell))
        : element("td", {}, String(cell ?? "")),
    );
    return element("tr", {}, ...cells);
  });
  const table = element(
    "table",
    {},
    element("thead", {}, element("tr", {}, ...head)),
    element("tbody", {}, ...body),
  );
  if (rowCount > rows.length) {
    const [shown, all] = [rows.length, rowCount].map((count) => count.toLocaleString("en"));
    table.createCaption().append(`The first ${shown} of ${all} rows. The downloads have them all.`);
  }
  return element(
    "div",
    { className: "table", tabIndex: 0, role: "region", ariaLabel: "Table" },
    table,
  );
}

/** @param {unknown} answer */
function jsonView(answer) {
  const shown = element("pre", {});
  const ontoggle = () => {
    const text = layOut(answer);
    const rest = text.length > MAX_JSON_SHOWN ? "\n… The JSON download has the rest." : "";
    shown.textContent = text.slice(0, MAX_JSON_SHOWN) + rest;
  };
  return element("details", { ontoggle }, element("summary", {}, "JSON answer"), shown);
}
