// The answer to a batch, as a row for each item.

const MAX_ROWS = 1000;

/**
 * @param {{responses: {id?: unknown, status: number, body: any}[]}} answer
 * @returns {import("./service.js").Report}
 */
export function batchReport(answer) {
  const rows = answer.responses.slice(0, MAX_ROWS).map(({ id, status, body }, place) => {
    // Several results have no one figure, and are left to the JSON.
    const only = body.results?.length === 1 ? body.results[0] : body;
    const name = ["price", "cva", "correlation", "volatility"].find(
      (name) => typeof only[name] === "number",
    );
    /** @type {{code: string}[]} */
    const warnings = body.warnings ?? [];
    return [
      String(id ?? place),
      String(status),
      name ?? (body.results ? `${body.results.length} results` : ""),
      name ? only[name] : null,
      (name && only.error?.value) ?? null,
      status === 200 ? warnings.map(({ code }) => code).join(" ") : body.detail,
    ];
  });
  const columns = ["id", "status", "gives", "value", "error", "warnings or refusal"];
  return { answer, request: null, table: { columns, rows }, row_count: answer.responses.length };
}
