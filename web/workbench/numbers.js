// Numbers as the page shows them. Downloads keep every digit.

const DIGITS = 7;

/** @param {number} value */
export function brief(value) {
  if (Number.isInteger(value)) return String(value);
  return Math.abs(value) < 1e-4
    ? value.toExponential(2)
    : String(Number(value.toPrecision(DIGITS - 1)));
}

/**
 * One count of decimals for a whole column, so that its points line up.
 * @param {number[]} values
 * @returns {(value: number) => string}
 */
export function columnFormat(values) {
  const largest = Math.max(0, ...values.map(Math.abs));
  const most = Math.min(DIGITS, Math.max(2, DIGITS - 1 - Math.floor(Math.log10(largest))));
  const isEnough = (/** @type {number} */ decimals) =>
    values.every(
      (value) => Math.abs(Number(value.toFixed(decimals)) - value) <= 1e-12 * Math.abs(value),
    );
  let decimals = 0;
  while (decimals < most && !isEnough(decimals)) decimals++;
  // What is small beside the rest of its column must not read as zero.
  const smallest = largest < 1e-4 ? Infinity : 10 ** (1 - most);
  return (value) =>
    value !== 0 && Math.abs(value) < smallest ? value.toExponential(2) : value.toFixed(decimals);
}

/** @param {number} milliseconds */
export function duration(milliseconds) {
  return milliseconds < 1000
    ? `${Math.ceil(milliseconds)} ms`
    : `${(milliseconds / 1000).toFixed(1)} s`;
}
