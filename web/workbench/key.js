// The API key, and the dialog that asks for it.

import { ask, byId } from "./dom.js";
import { recall, remember } from "./storage.js";

const input = byId("key", HTMLInputElement);
const change = byId("change-key", HTMLButtonElement);

let key = recall("key");
change.hidden = key === null;
change.onclick = () => askForKey("Enter another key, or go without one.");

export function currentKey() {
  return key;
}

/**
 * @param {string} reason
 * @returns {Promise<boolean>} whether a key was given
 */
export async function askForKey(reason) {
  byId("key-reason", HTMLElement).textContent = reason;
  input.value = "";
  const choice = await ask(byId("key-dialog", HTMLDialogElement));
  if (choice === "") return false;
  key = choice === "use" ? input.value.trim() : null;
  remember("key", key);
  change.hidden = key === null;
  return key !== null;
}
