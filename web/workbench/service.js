// All that the page sends to the service.

import { askForKey, currentKey } from "./key.js";

/**
 * @typedef {{name: string, text: string}} Example
 * @typedef {{name: string, summary: string, lists: string[], examples: Example[]}} Operation
 * @typedef {{list: string, file: File}} Attachment
 * @typedef {{operation: string, text: string, files: Attachment[]}} Call
 * @typedef {{columns: string[], rows: (number | string | boolean | null)[][]}} Table
 * @typedef {{answer: any, request: any, table: Table, row_count: number, csv: string, plot: string}} Report
 * @typedef {{pointer: string, detail: string}} Fault
 * @typedef {{title: string, status?: number, detail: string, errors: Fault[]}} Problem
 * @typedef {{report: Report, milliseconds: number} | {problem: Problem}} Outcome
 */

/** @param {string} operation */
export function addressOf(operation) {
  return new URL(`v1/${operation}`, document.baseURI).href;
}

/** @returns {Promise<Operation[]>} */
export async function operations() {
  const { response } = await send("workbench/operations.json", {});
  if (!response.ok) throw new Error((await problemOf(response)).detail);
  return response.json();
}

/**
 * Never rejects: whatever goes wrong comes back as a problem.
 * @param {Call} call
 * @param {AbortSignal} signal the service stops work when its caller hangs up
 * @returns {Promise<Outcome>}
 */
export async function calculate(call, signal) {
  try {
    const { response, started } = await send(addressOf(call.operation), {
      method: "POST",
      headers: { Accept: "application/vnd.sklar.report+json" },
      body: bodyOf(call),
      signal,
    });
    if (!response.ok) return { problem: await problemOf(response) };
    return { report: await response.json(), milliseconds: performance.now() - started };
  } catch (error) {
    const detail = `The service gave no answer that could be read. Is it running? (${error})`;
    return { problem: { title: "No answer", detail, errors: [] } };
  }
}

/** @param {Call} call */
function bodyOf({ text, files }) {
  const request = new Blob([text], { type: "application/json" });
  if (files.length === 0) return request;
  const form = new FormData();
  form.append("request", request);
  for (const { list, file } of files) form.append(list, file);
  return form;
}

/**
 * Sends again for as long as the service wants a key and the user has another to try.
 * @param {string} address
 * @param {RequestInit} options
 */
async function send(address, options) {
  for (;;) {
    const [key, headers, started] = [currentKey(), new Headers(options.headers), performance.now()];
    if (key !== null) headers.set("Authorization", `Bearer ${key}`);
    const response = await fetch(address, { ...options, headers });
    const reason = key === null ? "This service needs a key." : "The service refused that key.";
    if (response.status !== 401 || !(await askForKey(reason))) return { response, started };
  }
}

/**
 * A proxy in between may refuse with a body of its own.
 * @param {Response} response
 * @returns {Promise<Problem>}
 */
async function problemOf(response) {
  const { status, statusText, headers } = response;
  const plain = {
    title: statusText || "Refused",
    status,
    detail: `HTTP status ${status}.`,
    errors: [],
  };
  const isProblem = headers.get("Content-Type")?.startsWith("application/problem+json");
  return isProblem ? { ...plain, ...(await response.json()) } : plain;
}
