import createClient from "openapi-fetch";

import type { paths } from "./schema.js";

// A route can also answer in CSV or SVG; this client takes JSON alone.
type Json = "application/json" | "application/problem+json";

const sklar = createClient<paths, Json>({
  baseUrl: process.env.SKLAR_URL ?? "http://127.0.0.1:8080",
});

const { data, error } = await sklar.POST("/v1/price/two-asset", {
  body: {
    rate: 0.03,
    assets: [
      { spot: 100, model: { type: "black_scholes", volatility: 0.3 } },
      { spot: 95, model: { type: "black_scholes", volatility: 0.2 } },
    ],
    copula: { type: "gaussian", rho: 0.5 },
    trades: [{ type: "spread", option: "call", strike: 0, expiry: "1Y" }],
  },
});
if (!data) throw new Error(error?.detail);
console.log(data.results[0].price);
