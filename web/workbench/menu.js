// The list of operations. As radio buttons they are one stop for Tab, and the arrows move among them.

import { byId, element } from "./dom.js";

const menu = byId("operations", HTMLElement);

/** @import { Operation } from "./service.js" */

/**
 * @param {Operation[]} operations
 * @param {(name: string) => void} choose
 */
export function buildMenu(operations, choose) {
  /** @type {Map<string, HTMLElement[]>} */
  const groups = new Map([
    ["calibrate", []],
    ["price", []],
    ["implied", []],
  ]);
  for (const { name, summary } of operations) {
    const [first, ...rest] = name.split("/");
    const [group, label] = rest.length ? [first, rest.join("/")] : ["risk", first];
    const onchange = () => choose(name);
    const radio = element("input", {
      type: "radio",
      name: "operation",
      value: name,
      ariaLabel: name,
      onchange,
    });
    const item = element("label", { title: summary }, radio, label);
    groups.set(group, [...(groups.get(group) ?? []), item]);
  }
  menu.replaceChildren(
    ...[...groups].map(([name, items]) =>
      element("fieldset", {}, element("legend", {}, name), ...items),
    ),
  );
}

/** @param {Operation} operation */
export function markChosen({ name, summary }) {
  for (const radio of menu.querySelectorAll("input")) radio.checked = radio.value === name;
  byId("route", HTMLElement).textContent = `POST /v1/${name}`;
  byId("summary", HTMLElement).textContent = summary;
  document.title = `${name} · sklar`;
}
