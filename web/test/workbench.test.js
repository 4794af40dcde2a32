// The page that the binary serves, in a real browser.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";

import { Workbench, launch } from "./browser.js";
import { startServer } from "./server.js";

/** Volatilities of MERTON from Merton's series, saved as a spreadsheet with decimal commas saves them. */
const SMILE = readFileSync(new URL("data/merton-smile.csv", import.meta.url));
const MERTON = { volatility: 0.15, intensity: 0.5, jump_mean: -0.2, jump_volatility: 0.15 };
const FIT = {
  rate: 0.03,
  spot: 100,
  family: "merton",
  quotes: [{ expiry: 1, strike: 1, volatility: 1 }],
};

const CALL = { type: "european", option: "call", strike: 40, expiry: 0.5 };
const VANILLA = {
  rate: 0.1,
  asset: { spot: 42, model: { type: "black_scholes", volatility: 0.2 } },
  trades: [CALL],
};
/** By Black and Scholes's formula. */
const CALL_PRICE = "4.759422";

/** @type {Awaited<ReturnType<typeof startServer>>} */
let server;
/** @type {import("playwright-core").Browser} */
let browser;

before(async () => {
  server = await startServer();
  browser = await launch();
});

after(async () => {
  server?.stop();
  await browser?.close();
});

/**
 * A test in a fresh tab. It also fails on any error in the console, or any request to another origin.
 * @param {string} name
 * @param {(bench: Workbench, page: import("playwright-core").Page) => Promise<void>} body
 * @param {RegExp} [expected] Chromium itself logs each refused request as an error
 */
function scenario(name, body, expected) {
  test(name, async (t) => {
    const context = await browser.newContext({
      permissions: ["clipboard-read", "clipboard-write"],
    });
    t.after(() => context.close());
    /** @type {string[]} */
    const errors = [];
    context.on("weberror", (error) => errors.push(String(error.error().stack)));
    context.on("console", (message) => {
      if (message.type() === "error" && !expected?.test(message.text()))
        errors.push(message.text());
    });
    context.on("request", (request) => {
      const address = request.url();
      if (!address.startsWith("data:") && new URL(address).origin !== server.address)
        errors.push(address);
    });
    const page = await context.newPage();
    await page.goto(server.address);
    await body(new Workbench(page), page);
    assert.deepEqual(errors, []);
  });
}

/**
 * @param {unknown} actual
 * @param {number} expected
 * @param {number} tolerance
 */
function assertNear(actual, expected, tolerance) {
  assert.ok(
    Math.abs(Number(actual) - expected) <= tolerance,
    `${actual} is not within ${tolerance} of ${expected}`,
  );
}

/**
 * @param {string} command
 * @param {Record<string, Uint8Array>} files what is in the folder where it runs
 */
function answerOfShell(command, files = {}) {
  const cwd = mkdtempSync(join(tmpdir(), "sklar-"));
  try {
    for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
    return JSON.parse(execFileSync("sh", ["-c", command], { cwd, encoding: "utf8" }));
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

scenario(
  "a dropped CSV file is calibrated, and the model is carried into a price",
  async (bench) => {
    await bench.open("calibrate/smile", FIT);
    await bench.drop("smile.csv", SMILE);
    assert.deepEqual((await bench.request()).quotes, []);
    await bench.run();
    const { model } = await bench.answer();
    for (const [name, value] of Object.entries(MERTON)) assertNear(model[name], value, 1e-4);
    assert.equal((await bench.column("strike")).length, 12);
    assert.ok((await bench.plotWidth()) > 0);

    await bench.button("price/vanilla").click();
    assert.deepEqual((await bench.request()).asset, { spot: 100, model });
    await bench.run();
    // Merton's series at one year: puts struck at 70 to 100, and calls at 110 and 120.
    const expected = [0.726003, 1.786461, 3.765296, 7.112517, 5.464564, 2.614944];
    const prices = await bench.column("price");
    assert.equal(prices.length, expected.length);
    expected.forEach((price, index) => assertNear(prices[index], price, 1e-5));
  },
);

scenario("two histories that are chosen together are joined", async (bench, page) => {
  await bench.open("calibrate/copula");
  const [chooser] = await Promise.all([
    page.waitForEvent("filechooser"),
    bench.button("from a file…").click(),
  ]);
  const history = (/** @type {string} */ name) => ({
    name,
    mimeType: "text/csv",
    buffer: readFileSync(new URL(`../../tests/cases/files/${name}`, import.meta.url)),
  });
  await chooser.setFiles(["history-1.csv", "history-2.csv"].map(history));
  await bench.button("Remove history-2.csv").waitFor();
  await bench.run();
  assert.equal((await bench.answer()).sample_size, 109);
});

scenario(
  "a chosen file fills the chosen list, and removing it puts the list back",
  async (bench, page) => {
    await bench.open("calibrate/basket");
    const original = await bench.editor.inputValue();
    await page.getByLabel("Fill", { exact: true }).selectOption("assets/1/quotes");
    const [chooser] = await Promise.all([
      page.waitForEvent("filechooser"),
      bench.button("from a file…").press("Enter"),
    ]);
    const buffer = Buffer.from("expiry,strike,vol\n1M,111,42%\n1M,126,34%\n");
    await chooser.setFiles({ name: "chips.csv", mimeType: "text/csv", buffer });
    await bench.button("Remove chips.csv").waitFor();
    await bench.run();
    const { quotes } = await bench.answer();
    assert.deepEqual(
      quotes[1].map((/** @type {any} */ quote) => quote.market_volatility),
      [0.42, 0.34],
    );
    await bench.button("Remove chips.csv").click();
    assert.equal(await bench.editor.inputValue(), original);
  },
);

scenario("a dropped JSON file in UTF-16 becomes the request", async (bench) => {
  await bench.open("price/vanilla");
  await bench.drop("call.json", Buffer.from(`\uFEFF${JSON.stringify(VANILLA)}\r\n`, "utf16le"));
  assert.deepEqual(await bench.request(), VANILLA);
});

/**
 * Each calibration's examples, its carries, and what must arrive unchanged.
 * @type {[string, string, Record<string, (request: any) => unknown>, (answer: any, request: any) => unknown][]}
 */
const CARRIES = [
  [
    "calibrate/smile",
    "bac",
    {
      "price/vanilla": (request) => request.asset.model,
      "price/two-asset, first asset": (request) => request.assets[0].model,
      "price/two-asset, second asset": (request) => request.assets[1].model,
    },
    (answer) => answer.model,
  ],
  [
    "calibrate/smile",
    "swaption-sabr",
    { "price/vanilla": (request) => request.asset.model },
    (answer) => answer.model,
  ],
  [
    "calibrate/copula",
    "simulated-prices",
    { "price/two-asset": (request) => request.copula },
    (answer) => answer.copula,
  ],
  [
    "calibrate/basket",
    "two-stocks",
    { "price/basket": (request) => [request.distribution, request.assets] },
    (answer) => [answer.distribution, answer.assets],
  ],
  [
    "calibrate/rates",
    "caplet-smile",
    { "price/rates": (request) => request.model },
    (answer) => answer.model,
  ],
  [
    "calibrate/local-correlation",
    "fx-triangle",
    { "price/local-correlation": (request) => [request.assets, request.target] },
    (_, request) => [request.assets, request.target],
  ],
  [
    "calibrate/credit",
    "rising",
    { cva: (request) => request.counterparty },
    (answer) => answer.counterparty,
  ],
];

for (const [operation, example, carries, fitted] of CARRIES) {
  scenario(`every carry from ${operation} (${example}) runs`, async (bench) => {
    await bench.open(operation);
    await bench.pickExample(example);
    await bench.run();
    const expected = fitted(await bench.answer(), await bench.request());
    assert.deepEqual(await bench.carries.allInnerTexts(), Object.keys(carries));
    for (const [label, carried] of Object.entries(carries)) {
      await bench.open(operation);
      await bench.button(label).click();
      assert.deepEqual(carried(await bench.request()), expected);
      await bench.run();
      assert.ok((await bench.plotWidth()) > 0);
    }
  });
}

scenario("a carried copula joins the request being written, and can be undone", async (bench) => {
  await bench.open("price/two-asset");
  const own = { ...(await bench.request()), rate: 0.0123 };
  await bench.open("price/two-asset", own);
  await bench.open("calibrate/copula");
  await bench.run();
  const { copula } = await bench.answer();
  await bench.button("price/two-asset").click();
  assert.deepEqual(await bench.request(), { ...own, copula });
  await bench.button("Undo").click();
  assert.deepEqual(await bench.request(), own);
});

scenario("an edited request survives a look through the examples", async (bench) => {
  await bench.open("price/vanilla", VANILLA);
  await bench.pickExample("surface");
  await bench.pickExample("uvdd");
  assert.equal((await bench.request()).asset.model.type, "uvdd");
  await bench.button("Undo").click();
  assert.deepEqual(await bench.request(), VANILLA);
});

scenario(
  "a fault far down a long request is scrolled into view",
  async (bench, page) => {
    // The editor colours the shorter one, and scrolls the two in different ways.
    for (const length of [100, 1000]) {
      const trades = [...Array(length).fill(CALL), { ...CALL, expiry: -7 }];
      await bench.open("price/vanilla");
      await bench.drop(
        `${length}.json`,
        Buffer.from(JSON.stringify({ ...VANILLA, trades }, null, 2)),
      );
      await bench.run(/\(422\)/);
      assert.equal(await bench.selection(), "-7");
      const below = await page
        .locator("#editor, #text")
        .evaluateAll((boxes) =>
          boxes.map((box) => box.scrollHeight - box.scrollTop - box.clientHeight),
        );
      assert.ok(Math.max(...below) < 100, `${below} pixels lie below the view`);
    }
  },
  /status of 422/,
);

scenario(
  "a refusal lists its faults and selects their fields",
  async (bench) => {
    const trades = [
      { ...CALL, id: '"}, [' },
      { ...CALL, expiry: -7 },
      { ...CALL, expiry: -8 },
    ];
    await bench.open("price/vanilla", { ...VANILLA, trades });
    await bench.run(/\(422\)/);
    assert.equal(await bench.faults.count(), 2);
    assert.equal(await bench.selection(), "-7");
    await bench.button("/trades/2/expiry").click();
    assert.equal(await bench.selection(), "-8");

    await bench.open("price/vanilla", { ...VANILLA, asset: { spot: 42 } });
    await bench.run(/\(422\)/);
    assert.deepEqual(JSON.parse((await bench.selection()) ?? ""), { spot: 42 });

    await bench.open("price/vanilla", '{\n  "é€€": 1, oops: 2\n}');
    await bench.run(/\(400\)/);
    assert.equal(await bench.selection(), "oops");
  },
  /status of (400|422)/,
);

scenario(
  "a fault in a file names its row",
  async (bench) => {
    await bench.open("calibrate/smile", FIT);
    await bench.drop("bad.csv", Buffer.from("expiry,strike,vol\n1Y,90,0.2\n1Y,-100,0.2\n"));
    await bench.run(/\(422\)/);
    assert.match(await bench.faults.innerText(), /^\/quotes\/1\/strike .*row 3/s);
    assert.equal(await bench.selection(), "[]");
  },
  /status of 422/,
);

scenario("a warning is shown", async (bench) => {
  const model = { type: "heston", v0: 0.04, kappa: 1, theta: 0.04, sigma: 1, rho: -0.5 };
  await bench.open("price/vanilla", { ...VANILLA, asset: { spot: 42, model } });
  await bench.run();
  assert.match(await bench.warnings.innerText(), /^feller_violated/);
});

scenario(
  "a caller's markup stays text",
  async (bench, page) => {
    const id = "<b>bold</b>";
    await bench.open("price/vanilla", { ...VANILLA, trades: [{ ...CALL, id }] });
    await bench.run();
    assert.deepEqual(await bench.column("id"), [id]);
    assert.equal((await bench.answer()).results[0].id, id);
    assert.ok((await bench.plotWidth()) > 0);
    assert.equal(await page.locator("b").count(), 0);

    await bench.open("price/vanilla", { ...VANILLA, "<b>": 1 });
    await bench.run(/\(422\)/);
    assert.match(await bench.faults.innerText(), /<b>/);
    await bench.drop("<b>.csv", SMILE);
    assert.equal(await page.locator("b").count(), 0);
  },
  /status of 422/,
);

scenario("downloads have every row, though the page shows 1,000", async (bench, page) => {
  const trades = Array.from({ length: 1200 }, (_, id) => ({ ...CALL, id: `t${id}` }));
  await bench.open("price/vanilla", JSON.stringify({ ...VANILLA, trades }));
  await bench.run();
  assert.equal(await page.locator("tbody tr").count(), 1000);
  assert.match(await page.locator("caption").innerText(), /1,000 of 1,200/);
  assert.equal((await bench.download("CSV")).trimEnd().split("\r\n").length, 1201);
  assert.match(await bench.download("SVG"), /^<svg.*<\/svg>\s*$/s);
  assertNear(
    JSON.parse(await bench.download("JSON")).results[1199].price,
    Number(CALL_PRICE),
    1e-6,
  );
});

scenario("the copied curl command gives the same answer", async (bench) => {
  await bench.open("price/vanilla", {
    ...VANILLA,
    trades: [{ ...CALL, id: "it's $HOME `pwd` \\ é JSON" }],
  });
  await bench.run();
  assert.deepEqual(answerOfShell(await bench.copyCurl()), await bench.answer());

  const name = `desk's "smile"; $1, v2.csv`;
  await bench.open("calibrate/smile", FIT);
  await bench.drop(name, SMILE);
  await bench.run();
  assert.deepEqual(answerOfShell(await bench.copyCurl(), { [name]: SMILE }), await bench.answer());
});

scenario("without a clipboard the command is shown", async (bench, page) => {
  await page.evaluate(() => Object.defineProperty(navigator, "clipboard", { value: undefined }));
  await bench.open("price/vanilla", VANILLA);
  await bench.button("Copy as curl").click();
  const command = await page.getByLabel("Command").inputValue();
  assertNear(answerOfShell(command).results[0].price, Number(CALL_PRICE), 1e-6);
});

scenario(
  "a 401 asks for a key, which is sent from then on and never copied",
  async (bench, page) => {
    /** @type {(string | undefined)[]} */
    const sent = [];
    await page.route("**/v1/**", (route) => {
      const { authorization } = route.request().headers();
      sent.push(authorization);
      const json = { title: "No valid key", status: 401, detail: "send a key", errors: [] };
      const refusal = { status: 401, contentType: "application/problem+json", json };
      return authorization === "Bearer right-key" ? route.continue() : route.fulfill(refusal);
    });
    /** @type {(prompt: string, text: string, key: string) => Promise<void>} */
    const reply = async (prompt, text, key) => {
      await page.getByText(prompt).waitFor();
      await page.keyboard.type(text);
      await page.keyboard.press(key);
    };
    await bench.open("price/vanilla", VANILLA);
    await bench.button("Run").click();
    await reply("needs a key", "", "Escape");
    await bench.ended(/No valid key \(401\)/);

    await bench.button("Run").click();
    await reply("needs a key", "wrong-key", "Enter");
    await reply("refused that key", "right-key", "Enter");
    await bench.ended();
    await page.reload();
    await page.getByRole("radio", { name: "price/vanilla", checked: true }).waitFor();
    await bench.run();
    assert.deepEqual(await bench.column("price"), [CALL_PRICE]);
    assert.deepEqual(sent, [
      undefined,
      undefined,
      "Bearer wrong-key",
      "Bearer right-key",
      "Bearer right-key",
    ]);

    const command = await bench.copyCurl();
    assert.match(command, /Bearer \$SKLAR_API_KEY/);
    assert.doesNotMatch(command, /right-key/);
  },
  /status of 401/,
);

scenario("cancelling hangs up, and the next run is answered", async (bench, page) => {
  await page.route("**/v1/**", () => {}, { times: 1 });
  await bench.open("price/vanilla", VANILLA);
  await Promise.all([page.waitForRequest("**/v1/**"), bench.button("Run").click()]);
  await Promise.all([page.waitForEvent("requestfailed"), bench.button("Cancel").click()]);
  await bench.ended(/^Cancelled$/);
  await bench.run();
  assert.deepEqual(await bench.column("price"), [CALL_PRICE]);
});

scenario(
  "a job shows its progress, is cancelled, and gives the direct answer",
  async (bench, page) => {
    await page.getByLabel("As a job").check();
    await bench.open("cva");
    await bench.open("cva", {
      ...(await bench.request()),
      simulation: { paths: 2e7, dates: 20 },
      pfe_levels: [],
    });
    await bench.button("Run").click();
    await page.getByText(/is running: [1-9]\d?%/).waitFor({ timeout: 120_000 });
    const [deleted] = await Promise.all([
      page.waitForResponse((response) => response.request().method() === "DELETE"),
      bench.button("Cancel").click(),
    ]);
    assert.equal((await deleted.json()).status, "cancelled");

    await bench.open("price/vanilla", VANILLA);
    await bench.run();
    assert.deepEqual(await bench.column("price"), [CALL_PRICE]);
    assert.ok((await bench.plotWidth()) > 0);
  },
);

scenario("a batch has a row for each item", async (bench) => {
  const item = { id: "<b>good</b>", path: "price/vanilla", body: VANILLA };
  await bench.open("batch", {
    requests: [item, { ...item, id: "bad", body: { ...VANILLA, rate: true } }],
  });
  await bench.run();
  assert.deepEqual(await bench.column("id"), [item.id, "bad"]);
  assert.deepEqual(await bench.column("status"), ["200", "422"]);
  assert.deepEqual(await bench.column("value"), [CALL_PRICE, ""]);
  assert.match((await bench.column("warnings or refusal"))[1], /^\/rate must be/);
});

scenario(
  "a proxy's refusal and a lost connection are explained",
  async (bench, page) => {
    await bench.open("price/vanilla");
    await page.route("**/v1/**", (route) =>
      route.fulfill({ status: 502, contentType: "text/html", body: "<p>down" }),
    );
    await bench.run(/\(502\)/);
    await page.route("**/v1/**", (route) => route.abort());
    await bench.run(/^No answer$/);
  },
  /status of 502|ERR_FAILED/,
);

scenario("the keyboard alone goes from a calibration to a price", async (bench, page) => {
  /** @type {(key: string, target: import("playwright-core").Locator) => Promise<void>} */
  const pressUntil = async (key, target) => {
    for (let presses = 0; (await target.and(page.locator(":focus")).count()) === 0; presses++) {
      assert.ok(presses < 40, `${key} never reaches ${target}`);
      await page.keyboard.press(key);
    }
  };
  await page.getByRole("radio", { checked: true }).waitFor();
  await pressUntil("Tab", page.getByRole("radio"));
  await pressUntil("ArrowUp", page.getByRole("radio", { name: "calibrate/smile" }));
  await page.keyboard.press("Control+Enter");
  await bench.ended();
  await pressUntil("Tab", bench.button("price/vanilla"));
  await page.keyboard.press("Enter");
  await page.keyboard.press("Control+Enter");
  await bench.ended();
  assert.equal(new URL(page.url()).hash, "#price/vanilla");
  assert.equal((await bench.column("price")).length, (await bench.request()).trades.length);
});

scenario("the page works behind a path prefix", async (bench, page) => {
  await page.route(`${server.address}/**`, async (route) => {
    const address = route.request().url();
    if (!address.includes("/desk/")) return route.fulfill({ status: 404 });
    return route.continue({ url: address.replace("/desk/", "/") });
  });
  await page.goto(`${server.address}/desk/`);
  await bench.open("price/vanilla", VANILLA);
  await bench.run();
  assert.deepEqual(await bench.column("price"), [CALL_PRICE]);
  assert.match(await bench.copyCurl(), /\/desk\/v1\/price\/vanilla /);
});

scenario("the API reference opens, and shows an operation", async (_, page) => {
  const [docs] = await Promise.all([
    page.context().waitForEvent("page"),
    page.getByText("API reference").click(),
  ]);
  await docs.goto(`${server.address}/docs`);
  await docs.locator('[data-path="/v1/price/two-asset"]').click();
  assert.match(await docs.locator(".opblock.is-open .body-param__example").innerText(), /"copula"/);
});
