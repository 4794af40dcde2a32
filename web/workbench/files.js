// Taking files from a drop or the file dialog, and listing those of the request.

import { button, byId, element } from "./dom.js";

const chooser = byId("file", HTMLInputElement);
const lists = byId("list", HTMLSelectElement);
const attached = byId("files", HTMLElement);

/** @param {(files: File[], list: string) => void} listener gets the list that is chosen */
export function onFiles(listener) {
  byId("choose", HTMLButtonElement).onclick = () => chooser.click();
  chooser.onchange = () => {
    listener([...(chooser.files ?? [])], lists.value);
    // Or choosing the same file again would be no change.
    chooser.value = "";
  };
  document.ondragover = (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.add("dropping");
  };
  document.ondragleave = () => document.body.classList.remove("dropping");
  document.ondrop = (event) => {
    document.body.classList.remove("dropping");
    if (!event.dataTransfer?.files.length) return;
    event.preventDefault();
    listener([...event.dataTransfer.files], lists.value);
  };
}

/** @param {string[]} names */
export function showLists(names) {
  const chosen = lists.value;
  lists.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
  byId("drop", HTMLElement).hidden = names.length === 0;
}

/**
 * @param {import("./service.js").Attachment[]} files
 * @param {(list: string) => void} remove
 */
export function showFiles(files, remove) {
  const rows = files.map(({ list, file }) => {
    const size = `${Math.ceil(file.size / 1000).toLocaleString("en")} kB`;
    const removal = () => {
      remove(list);
      lists.focus();
    };
    return element(
      "li",
      {},
      element("code", {}, list),
      element("span", { className: "gap" }, `from ${file.name}`),
      element("span", { className: "faint" }, size),
      button("Remove", removal, { ariaLabel: `Remove ${file.name}` }),
    );
  });
  attached.replaceChildren(...rows);
}

/**
 * A browser refuses to send a file that was saved again after it was chosen, so a copy is kept.
 * @param {File} file
 */
export async function snapshot(file) {
  return new File([await file.arrayBuffer()], file.name, { type: file.type });
}

/**
 * PowerShell writes UTF-16, and a text area has only line feeds.
 * @param {File} file
 */
export async function textOf(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  const encoding = bytes[0] === 0xff ? "utf-16le" : bytes[0] === 0xfe ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, "\n");
}
