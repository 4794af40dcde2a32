// Faults and warnings, each with a button that leads to its field.

import { button, element } from "./dom.js";

/** @import { Fault, Problem } from "./service.js" */

/**
 * @param {Problem} problem
 * @param {(fault: Fault) => void} reveal
 */
export function problemView({ errors, detail }, reveal) {
  return [faultList("Faults", errors.length ? errors : [{ pointer: "", detail }], reveal)];
}

/**
 * @param {"Faults" | "Warnings"} kind
 * @param {(Fault & {code?: string})[]} faults
 * @param {(fault: Fault) => void} reveal
 */
export function faultList(kind, faults, reveal) {
  const items = faults.map((fault) => {
    const item = element("li", {});
    if (fault.code) item.append(element("strong", {}, fault.code), " ");
    if (fault.pointer)
      item.append(
        button(fault.pointer, () => reveal(fault), { className: "pointer" }),
        " ",
      );
    // A warning's message may begin with its pointer, which the button has just shown.
    const repeated = `${fault.pointer}: `;
    item.append(
      fault.detail.startsWith(repeated) ? fault.detail.slice(repeated.length) : fault.detail,
    );
    return item;
  });
  return element("ul", { className: kind.toLowerCase(), ariaLabel: kind }, ...items);
}
