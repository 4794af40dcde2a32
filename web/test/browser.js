// The system's Chromium, and the workbench as a user sees it.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

import { chromium } from "playwright-core";

export function launch() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const candidates = names.flatMap((name) => folders.map((folder) => join(folder, name)));
  const executablePath = process.env.CHROMIUM ?? candidates.find((path) => existsSync(path));
  assert.ok(executablePath, "Chromium is not on the PATH: install it, or set CHROMIUM");
  return chromium.launch({ executablePath });
}

export class Workbench {
  /** @param {import("playwright-core").Page} page */
  constructor(page) {
    this.page = page;
    this.editor = page.getByLabel("Request JSON");
    this.status = page.locator("#status");
    this.faults = page.getByRole("list", { name: "Faults" }).getByRole("listitem");
    this.warnings = page.getByRole("list", { name: "Warnings" }).getByRole("listitem");
    this.carries = page.getByRole("group", { name: "Carry into" }).getByRole("button");
  }

  /** @param {string} name */
  button(name) {
    return this.page.getByRole("button", { name, exact: true });
  }

  /**
   * @param {string} operation
   * @param {object | string} [request]
   */
  async open(operation, request) {
    await this.page.getByRole("radio", { name: operation, exact: true }).check();
    if (request)
      await this.editor.fill(
        typeof request === "string" ? request : JSON.stringify(request, null, 2),
      );
  }

  /** @param {string} name */
  async pickExample(name) {
    await this.page.getByLabel("Example").selectOption(name);
  }

  /**
   * @param {string} name
   * @param {Uint8Array} content
   */
  async drop(name, content) {
    const dataTransfer = await this.page.evaluateHandle(
      ({ name, bytes }) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([new Uint8Array(bytes)], name));
        return transfer;
      },
      { name, bytes: [...content] },
    );
    for (const type of ["dragover", "drop"])
      await this.editor.dispatchEvent(type, { dataTransfer });
    await this.page.getByText(name).waitFor();
  }

  /** Runs the request, and asserts how it ends. */
  async run(expected = /^Answered in \d/) {
    await this.button("Run").click();
    await this.ended(expected);
  }

  async ended(expected = /^Answered in \d/) {
    await this.page.locator("#status:not(.running)").waitFor({ timeout: 120_000 });
    assert.match(
      await this.status.innerText(),
      expected,
      await this.page.locator("#result").innerText(),
    );
  }

  async request() {
    return JSON.parse(await this.editor.inputValue());
  }

  /** @param {"CSV" | "SVG" | "JSON"} form */
  async download(form) {
    const [download] = await Promise.all([
      this.page.waitForEvent("download"),
      this.button(`Download ${form}`).click(),
    ]);
    return Buffer.concat(await (await download.createReadStream()).toArray()).toString();
  }

  async answer() {
    const details = this.page.locator("details");
    if ((await details.getAttribute("open")) === null)
      await details.getByText("JSON answer").click();
    return JSON.parse(await details.locator("pre:not(:empty)").innerText());
  }

  /** @param {string} name */
  async column(name) {
    const index = (await this.page.locator("th").allInnerTexts()).indexOf(name);
    assert.ok(index >= 0, `the table has no column ${name}`);
    return this.page.locator(`td:nth-child(${index + 1})`).allInnerTexts();
  }

  /** The selected text, if the editor has the focus. */
  selection() {
    return this.editor.evaluate((/** @type {HTMLTextAreaElement} */ area) =>
      area === document.activeElement
        ? area.value.slice(area.selectionStart, area.selectionEnd)
        : null,
    );
  }

  /** Zero if the browser cannot read the plot. */
  plotWidth() {
    return this.page
      .getByAltText("Plot")
      .evaluate(async (/** @type {HTMLImageElement} */ image) => {
        if (!image.complete)
          await new Promise((done) =>
            ["load", "error"].map((type) => image.addEventListener(type, done)),
          );
        return image.naturalWidth;
      });
  }

  async copyCurl() {
    await this.button("Copy as curl").click();
    await this.page.getByText("Copied.").waitFor();
    return this.page.evaluate(() => navigator.clipboard.readText());
  }
}
