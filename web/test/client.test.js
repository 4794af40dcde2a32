// The TypeScript client, as `npm run check` compiles it.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

import { startServer } from "./server.js";

const path = (/** @type {string} */ relative) => fileURLToPath(new URL(relative, import.meta.url));

test("the generated client prices an exchange option at Margrabe's value", async (t) => {
  const server = await startServer();
  t.after(server.stop);
  const env = { ...process.env, SKLAR_URL: server.address };
  const printed = execFileSync(process.execPath, [path("../client/dist/price.js")], {
    env,
    encoding: "utf8",
  });
  // 100 N(d) - 95 N(d - s), with s^2 = 0.3^2 + 0.2^2 - 2 (0.5)(0.3)(0.2) and d = ln(100/95)/s + s/2.
  assert.ok(Math.abs(Number(printed) - 12.952272612) < 1e-7, printed);
});

test("the manual shows the client that is tested", () => {
  const manual = readFileSync(path("../../docs/clients.md"), "utf8");
  assert.equal(
    /```ts\n(.*?)```/s.exec(manual)?.[1],
    readFileSync(path("../client/price.ts"), "utf8"),
  );
});
