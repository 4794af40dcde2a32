// The real service, on a free loopback port.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

const BINARY =
  process.env.SKLAR_BINARY ?? fileURLToPath(new URL("../../target/debug/sklar", import.meta.url));

export async function startServer() {
  const child = spawn(BINARY, ["serve", "--listen", "127.0.0.1:0", "--log", "warn"], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  await once(child, "spawn").catch((cause) => {
    throw new Error(`cannot start ${BINARY}: run \`cargo build\`, or set SKLAR_BINARY`, { cause });
  });
  // Not SIGTERM, which waits for requests in flight.
  const stop = () => child.kill("SIGKILL");
  process.once("exit", stop);
  for await (const line of createInterface(child.stdout)) {
    const address = /http:\/\/\S+/.exec(line)?.[0];
    if (address) return { address, stop };
  }
  throw new Error(`${BINARY} ended without listening`);
}
