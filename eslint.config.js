import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/", "fuzz/"] },
  js.configs.recommended,
  { files: ["tools/web/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["tools/tests/web/*.js", "tools/examples/*.js"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
