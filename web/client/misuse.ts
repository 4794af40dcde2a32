// Compiled, never run: the check fails if the generated types let one of these through.

import createClient from "openapi-fetch";

import type { components, paths } from "./schema.js";

type Schemas = components["schemas"];

// @ts-expect-error There is no such family.
export const family: Schemas["Copula"] = { type: "gauss", rho: 0.5 };

// @ts-expect-error Heston's model has more parameters.
export const missing: Schemas["Model"] = { type: "heston", v0: 0.04 };

// @ts-expect-error The field is another model's.
export const foreign: Schemas["Model"] = { type: "black_scholes", volatility: 0.2, kappa: 1 };

export const request = createClient<paths>().POST("/v1/calibrate/credit", {
  // @ts-expect-error A body is checked, although its route also takes a multipart form.
  body: { rate: "3%", recovery: 0.4, cds: [] },
});
