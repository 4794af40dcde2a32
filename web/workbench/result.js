// The result pane: how a run stands, and what can be done with its answer.

import { button, byId, element } from "./dom.js";
import { download } from "./export.js";
import { problemView } from "./faults.js";
import { layOut } from "./json.js";
import { duration } from "./numbers.js";
import { reportView } from "./report.js";

/** @import { Fault, Report } from "./service.js" */

/**
 * @typedef {object} Run
 * @property {import("./draft.js").Draft} draft what was sent
 * @property {AbortController} controller
 * @property {number} started
 * @property {import("./service.js").Job} [job] as it last stood
 * @property {import("./service.js").Outcome} [outcome]
 */

const status = byId("status", HTMLElement);
const outcomePane = byId("outcome", HTMLElement);
let ticker = 0;

/** @param {Run | undefined} run */
export function isRunning(run) {
  return run !== undefined && !run.outcome && !run.controller.signal.aborted;
}

/**
 * @param {string} operation
 * @param {Run | undefined} run
 * @param {(fault: Fault) => void} reveal
 */
export function showRun(operation, run, reveal) {
  const outcome = run?.outcome;
  const downloads = byId("downloads", HTMLElement);
  clearInterval(ticker);
  downloads.replaceChildren();
  outcomePane.replaceChildren();
  if (!run) {
    setStatus("", "Not run yet");
    outcomePane.append(
      element("p", { className: "empty" }, "Run the request to see its plot and table."),
    );
  } else if (isRunning(run)) {
    // Hidden from screen readers, which would read out every tick.
    const clock = element("span", { ariaHidden: "true" });
    const bar = element("progress", { ariaLabel: "Progress" });
    const caption = element("p", { className: "faint" });
    const jobView = element("div", { className: "empty", hidden: true }, bar, caption);
    setStatus("running", "Running ", clock);
    outcomePane.append(jobView);
    ticker = window.setInterval(() => {
      clock.textContent = duration(performance.now() - run.started);
      if (!run.job) return;
      const { id, status, progress } = run.job;
      [jobView.hidden, bar.value] = [false, progress];
      caption.textContent = `Job ${id} is ${status}: ${Math.floor(100 * progress)}%`;
    }, 100);
  } else if (!outcome) {
    setStatus("", "Cancelled");
  } else if ("problem" in outcome) {
    const { title, status: code } = outcome.problem;
    setStatus("refused", code ? `${title} (${code})` : title);
    outcomePane.append(...problemView(outcome.problem, reveal));
  } else {
    setStatus("answered", `Answered in ${duration(outcome.milliseconds)}`);
    downloads.append(...downloadButtons(operation, outcome.report));
    outcomePane.append(...reportView(outcome.report, reveal));
  }
}

/**
 * @param {import("./carry.js").Carry[]} carries
 * @param {(carry: import("./carry.js").Carry) => void} take
 */
export function showCarries(carries, take) {
  const buttons = carries.map((carry) =>
    button(carry.role ? `${carry.to}, ${carry.role}` : carry.to, () => take(carry)),
  );
  const label = element("span", { className: "faint" }, "Carry into");
  byId("carries", HTMLElement).replaceChildren(...(buttons.length ? [label, ...buttons] : []));
}

/**
 * @param {string} className
 * @param {...(Node | string)} content
 */
function setStatus(className, ...content) {
  status.className = className;
  status.replaceChildren(...content);
}

/**
 * @param {string} operation
 * @param {Report} report
 */
function downloadButtons(operation, { csv, plot, answer }) {
  /** @type {[string, string, () => string][]} */
  const forms = [["JSON", "application/json", () => `${layOut(answer)}\n`]];
  if (plot) forms.unshift(["SVG", "image/svg+xml", () => plot]);
  // Without a byte-order mark, Excel does not read UTF-8.
  if (csv)
    forms.unshift(["CSV", "text/csv", () => (/\P{ASCII}/u.test(csv) ? `\uFEFF${csv}` : csv)]);
  return forms.map(([label, type, text]) => {
    const name = `${operation.replaceAll("/", "-")}.${label.toLowerCase()}`;
    return button(`↓ ${label}`, () => download(name, type, text()), {
      ariaLabel: `Download ${label}`,
    });
  });
}
