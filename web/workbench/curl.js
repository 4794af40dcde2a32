// A request as a command for a POSIX shell.

/**
 * The JSON goes in a here-document, which needs no escapes and has no limit on its length.
 * @param {string} address
 * @param {import("./draft.js").Draft} draft
 * @param {boolean} needsKey the command then names a variable, so that it is safe to pass on
 */
export function curlCommand(address, { text, files }, needsKey) {
  const parts = files.map(({ list, file }) => `-F ${quoted(`${list}=@${formPath(file.name)}`)}`);
  const lines = [
    `curl -sS ${quoted(address)}`,
    ...(needsKey ? ['-H "Authorization: Bearer $SKLAR_API_KEY"'] : []),
    ...(parts.length
      ? [...parts, "-F request=@-"]
      : ["-H 'Content-Type: application/json' --data-binary @-"]),
  ];
  let end = "JSON";
  while (text.includes(end)) end += "_";
  return `${lines.join(" \\\n  ")} <<'${end}'\n${text.trimEnd()}\n${end}\n`;
}

/** @param {string} word */
function quoted(word) {
  return /^[\w@:=./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/**
 * curl has its own quoting for a form's file: `,` and `;` end a bare name, and `-` is standard input.
 * @param {string} name
 */
function formPath(name) {
  return /^\w[\w.-]*$/.test(name) ? name : `"./${name.replace(/["\\]/g, "\\$&")}"`;
}
