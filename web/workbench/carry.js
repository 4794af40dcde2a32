// Turning a calibration's answer into a pricing request.

/**
 * @typedef {object} Carry
 * @property {string} from
 * @property {string} to
 * @property {string} [role] tells apart carries to one operation
 * @property {string} note what the user should check in the new request
 * @property {(request: any) => boolean} [applies]
 * @property {string[]} [replaces] the fields that it sets in the request already being written;
 *   without this it starts a new one
 * @property {(fit: {request: any, answer: any}, draft: any) => object} build
 */

/** More would bury the model. */
const MAX_TRADES = 7;

/** @type {Carry[]} */
const CARRIES = [
  {
    from: "calibrate/smile",
    to: "price/vanilla",
    note: "The fitted model and its market, with options at the last quoted expiry.",
    build: (fit) => ({
      ...pick(fit.request, "valuation_date", "rate", "annuity"),
      asset: fittedAsset(fit),
      trades: quotedOptions(fit),
      greeks: true,
    }),
  },
  assetOfTwo(0, "first asset"),
  assetOfTwo(1, "second asset"),
  {
    from: "calibrate/copula",
    to: "price/two-asset",
    note: "The copula is the fitted one, and the rest is as it was. Check the assets and trades.",
    replaces: ["copula"],
    build: ({ answer }, draft) => ({ ...draft, copula: answer.copula }),
  },
  {
    from: "calibrate/basket",
    to: "price/basket",
    note: "The fitted law and volatilities. The correlation of 0.5 is not fitted: set your own.",
    build: ({ request, answer }) => {
      /** @type {any[]} */
      const assets = answer.assets;
      const level = (/** @type {any} */ { spot, forward }) =>
        spot ?? forward.values?.[0] ?? forward;
      const strike = rounded(assets.reduce((sum, asset) => sum + asset.weight * level(asset), 0));
      const expiry = request.assets?.[0]?.quotes?.[0]?.expiry ?? answer.quotes[0][0].expiry;
      return {
        ...pick(request, "valuation_date", "rate"),
        ...pick(answer, "assets", "distribution"),
        correlation: 0.5,
        trades: [{ type: "european", option: "call", strike, expiry }],
      };
    },
  },
  {
    from: "calibrate/rates",
    to: "price/rates",
    note: "The fitted model and its curve, with the quoted trades.",
    build: ({ request, answer }) => ({
      ...pick(request, "valuation_date", "curve"),
      model: answer.model,
      trades: request.quotes?.map((/** @type {any} */ quote) => quote.trade),
    }),
  },
  {
    from: "calibrate/local-correlation",
    to: "price/local-correlation",
    note: "The same market and settings, which give the same calibration, with two trades.",
    build: ({ request }) => ({
      ...request,
      trades: [
        { type: "worst_of", option: "put", strike: 1, expiry: request.horizon },
        { type: "best_of", option: "call", strike: 1, expiry: request.horizon },
      ],
    }),
  },
  {
    from: "calibrate/credit",
    to: "cva",
    note: "The counterparty is the fitted one, and the rest is as it was. Check the rate and trades.",
    replaces: ["counterparty"],
    build: ({ answer }, draft) => ({ ...draft, counterparty: answer.counterparty }),
  },
];

/**
 * @param {string} operation
 * @param {any} request
 */
export function carriesFrom(operation, request) {
  return CARRIES.filter(({ from, applies }) => from === operation && (applies?.(request) ?? true));
}

/**
 * @param {number} index
 * @param {string} role
 * @returns {Carry}
 */
function assetOfTwo(index, role) {
  return {
    from: "calibrate/smile",
    to: "price/two-asset",
    role,
    note: `The ${role} and the rate are those of the fit, and the rest is as it was. Check the trades.`,
    applies: (request) => request.rate != null,
    replaces: ["rate", "assets"],
    build: (fit, draft) => ({
      ...draft,
      ...pick(fit.request, "valuation_date", "rate"),
      assets: [0, 1].map((place) =>
        place === index ? fittedAsset(fit) : (draft.assets?.[place] ?? {}),
      ),
    }),
  };
}

/** @param {{request: any, answer: any}} fit */
function fittedAsset({ request, answer }) {
  const given = pick(request, "spot", "dividend_yield", "dividends", "forward");
  return { ...(answer.forward ? { forward: answer.forward } : given), model: answer.model };
}

/** @param {{request: any, answer: any}} fit */
function quotedOptions({ request, answer }) {
  /** @type {{expiry: number, strike: number, option: string}[]} */
  const quotes = answer.quotes;
  const last = quotes.reduce((latest, { expiry }) => Math.max(latest, expiry), 0);
  // A date or a tenor reads better than the years that it came to.
  const expiry =
    request.quotes?.[quotes.findIndex((quote) => quote.expiry === last)]?.expiry ?? last;
  const slice = quotes.filter((quote) => quote.expiry === last);
  const stride = Math.ceil(slice.length / MAX_TRADES);
  return slice
    .filter((_, index) => index % stride === 0)
    .map(({ option, strike }) => ({ type: "european", option, strike: rounded(strike), expiry }));
}

/**
 * @param {any} source
 * @param {...string} names
 */
function pick(source, ...names) {
  return Object.fromEntries(
    names.filter((name) => source[name] != null).map((name) => [name, source[name]]),
  );
}

/** @param {number} value */
function rounded(value) {
  return Number(value.toPrecision(8));
}
