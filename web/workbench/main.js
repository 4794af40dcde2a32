// The state of the page, and what each action does to it.

import { carriesFrom } from "./carry.js";
import { curlCommand } from "./curl.js";
import { byId } from "./dom.js";
import { attach, detach, listsOf } from "./draft.js";
import * as editor from "./editor.js";
import { copy } from "./export.js";
import { onFiles, showFiles, showLists, snapshot, textOf } from "./files.js";
import { layOut, parseObject } from "./json.js";
import { currentKey } from "./key.js";
import { buildMenu, markChosen } from "./menu.js";
import { isRunning, showCarries, showRun } from "./result.js";
import { addressOf, calculate, operations } from "./service.js";
import { recall, remember } from "./storage.js";

/**
 * @import { Draft } from "./draft.js"
 * @import { Fault, Operation } from "./service.js"
 * @typedef {object} Desk the work on one operation, which is kept while another is open
 * @property {Operation} operation
 * @property {Draft} draft
 * @property {Draft} [replaced] the user's own request, if an example, a file or a carry took its place
 * @property {import("./result.js").Run} [run]
 */

const examples = byId("example", HTMLSelectElement);
const cancelButton = byId("cancel", HTMLButtonElement);
const undoButton = byId("undo", HTMLButtonElement);

/** @type {Map<string, Desk>} */
const desks = new Map();
/** @type {Desk} */
let desk;

/** @param {string} name */
function open(name) {
  desk = desks.get(name) ?? [...desks.values()][0];
  history.replaceState(null, "", `#${desk.operation.name}`);
  markChosen(desk.operation);
  const edited = Object.assign(new Option("(edited)", ""), { disabled: true, hidden: true });
  examples.replaceChildren(
    edited,
    ...desk.operation.examples.map((example) => new Option(example.name)),
  );
  // A list chosen for another operation is no choice for this one.
  showLists([]);
  setDraft(desk.draft);
  showResult();
}

/** @param {Draft} draft */
function setDraft(draft) {
  const { operation } = desk;
  const example = operation.examples.find(({ text }) => text === draft.text);
  desk.draft = draft;
  remember(operation.name, example === operation.examples[0] ? null : draft.text);
  examples.value = example?.name ?? "";
  editor.show(draft.text);
  showLists(listsOf(draft, operation.lists));
  showFiles(draft.files, (list) => setDraft(detach(desk.draft, list)));
  showStaleness();
  notify("");
}

/**
 * Puts another request in the editor, with a way back if the old one was the user's own.
 * @param {Draft} draft
 * @param {string} notice
 */
function replaceDraft(draft, notice) {
  const old = desk.draft;
  const isOwn =
    old.files.length > 0 || !desk.operation.examples.some(({ text }) => text === old.text);
  if (isOwn) desk.replaced = old;
  setDraft(draft);
  notify(notice || (desk.replaced ? "Your request was replaced." : ""), desk.replaced);
}

/**
 * @param {string} text
 * @param {Draft} [undo]
 */
function notify(text, undo) {
  byId("notice-text", HTMLElement).textContent = text;
  undoButton.hidden = !undo;
  undoButton.onclick = () => {
    desk.replaced = undefined;
    if (undo) setDraft(undo);
    editor.focus();
  };
}

function showStaleness() {
  byId("stale", HTMLElement).hidden = !desk.run?.outcome || desk.run.draft === desk.draft;
}

function showResult() {
  const { operation, run } = desk;
  if (document.activeElement === cancelButton) editor.focus();
  cancelButton.hidden = !isRunning(run);
  showRun(operation.name, run, reveal);
  showStaleness();
  const report = run?.outcome && "report" in run.outcome ? run.outcome.report : undefined;
  // A very long request is not echoed; then what its files gave is not carried.
  const fit = {
    request: report?.request ?? parseObject(run?.draft.text ?? "") ?? {},
    answer: report?.answer,
  };
  showCarries(report ? carriesFrom(operation.name, fit.request) : [], (carry) => take(carry, fit));
}

async function run() {
  const here = desk;
  here.run?.controller.abort();
  /** @type {import("./result.js").Run} */
  const begun = {
    draft: here.draft,
    controller: new AbortController(),
    started: performance.now(),
  };
  here.run = begun;
  showResult();
  const outcome = await calculate(
    { operation: here.operation.name, ...begun.draft },
    begun.controller.signal,
    byId("as-job", HTMLInputElement).checked ? (job) => (begun.job = job) : undefined,
  );
  if (begun.controller.signal.aborted) return;
  begun.outcome = outcome;
  if (here !== desk) return;
  showResult();
  // Moving the selection under someone who has typed on would cost them text.
  const fault =
    "problem" in outcome && here.draft === begun.draft ? outcome.problem.errors[0] : undefined;
  if (fault) reveal(fault);
}

function cancel() {
  if (!isRunning(desk.run)) return;
  desk.run?.controller.abort();
  showResult();
}

/** @param {Fault} fault */
function reveal({ pointer, detail }) {
  const position = pointer === "" ? /line (\d+),? column (\d+)/.exec(detail) : null;
  if (position) editor.selectPosition(Number(position[1]), Number(position[2]));
  else if (pointer !== "") editor.selectField(pointer);
}

/**
 * @param {import("./carry.js").Carry} carry
 * @param {{request: any, answer: any}} fit
 */
function take({ to, build, replaces, note }, fit) {
  open(to);
  // A file for a field that the carry sets would override it.
  const overridden = desk.draft.files.filter(
    ({ list }) => replaces?.includes(list.split("/")[0]) ?? true,
  );
  const { text, files } = overridden.reduce((draft, { list }) => detach(draft, list), desk.draft);
  const base = parseObject(text);
  if (replaces && !base) {
    notify("Nothing was carried: this request is not a JSON object. Mend it, or pick an example.");
  } else {
    replaceDraft({ text: `${layOut(build(fit, base))}\n`, files }, note);
  }
  editor.focus();
}

/**
 * @param {File[]} files
 * @param {string} list
 */
async function receive(files, list) {
  const here = desk;
  const [file] = files;
  if (!file || (files.length > 1 && !list.endsWith("observations")))
    return notify("Drop one file at a time.");
  const isRequest = /\.json$/i.test(file.name);
  if (!isRequest && list === "") return notify("This request has no list for a file to fill.");
  const reading = isRequest ? textOf(file) : Promise.all(files.map(snapshot));
  const content = await reading.catch(() => undefined);
  if (here !== desk) open(here.operation.name);
  if (content === undefined) notify(`${file.name} cannot be read.`);
  else if (typeof content === "string")
    replaceDraft({ text: content, files: [] }, `The request is now ${file.name}.`);
  else setDraft(attach(desk.draft, list, content));
}

async function copyCurl() {
  const { operation, draft } = desk;
  const needsKey = currentKey() !== null;
  if (!(await copy(curlCommand(addressOf(operation.name), draft, needsKey)))) return;
  const where = draft.files.length ? " Run it in the folder that has the files." : "";
  notify(`Copied.${where}${needsKey ? " It reads the key from SKLAR_API_KEY." : ""}`);
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  if (document.querySelector("dialog[open]")) return;
  if (event.key === "Escape") cancel();
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    if (!event.repeat) run();
  }
}

/** @param {Operation[]} catalogue */
function start(catalogue) {
  for (const operation of catalogue) {
    const text = recall(operation.name) ?? operation.examples[0]?.text ?? "{}";
    desks.set(operation.name, { operation, draft: { text, files: [] } });
  }
  buildMenu(catalogue, open);
  editor.onEdit((text) => setDraft({ ...desk.draft, text }));
  onFiles(receive);
  examples.onchange = () => {
    const example = desk.operation.examples.find(({ name }) => name === examples.value);
    if (example) replaceDraft({ text: example.text, files: [] }, "");
  };
  byId("run", HTMLButtonElement).onclick = run;
  byId("copy-curl", HTMLButtonElement).onclick = copyCurl;
  cancelButton.onclick = cancel;
  document.onkeydown = onKey;
  window.onhashchange = () => open(location.hash.slice(1));
  open(location.hash.slice(1) || "price/two-asset");
}

operations().then(start, (error) => notify(`The operations could not be loaded: ${error.message}`));
