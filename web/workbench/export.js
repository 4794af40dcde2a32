// Handing text to the user: on the clipboard, or as a file.

import { ask, byId, element } from "./dom.js";

/**
 * A page that came by plain HTTP from another machine has no clipboard, and shows the text instead.
 * @param {string} text
 * @returns {Promise<boolean>} whether the clipboard took it
 */
export async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    const area = byId("copy-text", HTMLTextAreaElement);
    area.value = text;
    const closed = ask(byId("copy-dialog", HTMLDialogElement));
    area.select();
    await closed;
    return false;
  }
}

/**
 * @param {string} name
 * @param {string} type
 * @param {string} text
 */
export function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  // Some browsers read the blob only after the click has returned.
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
