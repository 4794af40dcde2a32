import js from "@eslint/js";
import globals from "globals";
import typescript from "typescript-eslint";

const MARKUP = "/^(innerHTML|outerHTML|insertAdjacentHTML|setHTMLUnsafe|srcdoc)$/";

export default [
  { ignores: ["client/schema.d.ts", "client/dist"] },
  js.configs.recommended,
  ...typescript.configs.strict.map((config) => ({ ...config, files: ["client/*.ts"] })),
  { rules: { eqeqeq: ["error", "always", { null: "ignore" }], "prefer-const": "error" } },
  {
    files: ["workbench/*.js"],
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-syntax": [
        "error",
        {
          selector: `Identifier[name=${MARKUP}]`,
          message: "A caller's text must stay text: use dom.js.",
        },
      ],
    },
  },
  {
    files: ["workbench/*.js"],
    ignores: ["workbench/service.js"],
    rules: {
      "no-restricted-globals": [
        "error",
        { name: "fetch", message: "Requests go through service.js." },
      ],
    },
  },
  // Tests hand functions to the browser too.
  { files: ["test/*.js"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
