// All that the page sends to the service.

import { batchReport } from "./batch.js";
import { askForKey, currentKey } from "./key.js";

const POLL_MILLISECONDS = 200;
const RETRY_MILLISECONDS = 2000;
const MAX_FAILURES = 30;

/**
 * @typedef {{name: string, text: string}} Example
 * @typedef {{name: string, summary: string, lists: string[], examples: Example[]}} Operation
 * @typedef {{list: string, file: File}} Attachment
 * @typedef {{operation: string, text: string, files: Attachment[]}} Call
 * @typedef {{columns: string[], rows: (number | string | boolean | null)[][]}} Table
 * @typedef {{answer: any, request: any, table: Table, row_count: number, csv?: string, plot?: string}} Report
 * @typedef {{pointer: string, detail: string}} Fault
 * @typedef {{title: string, status?: number, detail: string, errors: Fault[]}} Problem
 * @typedef {{id: string, status: string, progress: number, result?: any, problem?: Problem}} Job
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
 * @param {AbortSignal} signal stops the service's work
 * @param {(job: Job) => void} [watch] makes the call a job, and is told how that stands
 * @returns {Promise<Outcome>}
 */
export async function calculate(call, signal, watch) {
  try {
    const { response, started } = await send(addressOf(call.operation), {
      method: "POST",
      headers: {
        Accept: "application/vnd.sklar.report+json",
        ...(watch && { Prefer: "respond-async" }),
      },
      body: bodyOf(call),
      // Hanging up does not stop a job, so its id must arrive.
      signal: watch ? null : signal,
    });
    if (!response.ok) return { problem: await problemOf(response) };
    const body = await response.json();
    const { result, problem } = watch ? await follow(body, signal, watch) : { result: body };
    if (problem) return { problem };
    const report = call.operation === "batch" ? batchReport(result) : result;
    return { report, milliseconds: performance.now() - started };
  } catch (error) {
    const detail = `The service gave no answer that could be read. Is it running? (${error})`;
    return { problem: { title: "No answer", detail, errors: [] } };
  }
}

/**
 * Polls a job to its end, and cancels it on the signal.
 * @param {Job} job
 * @param {AbortSignal} signal
 * @param {(job: Job) => void} watch
 * @returns {Promise<{result?: any, problem?: Problem}>}
 */
async function follow(job, signal, watch) {
  const address = addressOf(`jobs/${job.id}`);
  let failures = 0;
  while (job.status === "queued" || job.status === "running") {
    watch(job);
    await new Promise((wake) =>
      setTimeout(wake, failures ? RETRY_MILLISECONDS : POLL_MILLISECONDS),
    );
    const { response } = await send(address, { method: signal.aborted ? "DELETE" : "GET" });
    failures = response.ok ? 0 : failures + 1;
    if (response.ok) job = await response.json();
    // The job outlives a short outage of its store.
    else if (response.status !== 503 || failures > MAX_FAILURES)
      return { problem: await problemOf(response) };
  }
  const cancelled = { title: "Cancelled", detail: "The job was cancelled.", errors: [] };
  return job.status === "cancelled" ? { problem: cancelled } : job;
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
