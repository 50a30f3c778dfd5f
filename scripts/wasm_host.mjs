// Runs the module that `check-targets` builds from wasm_program.rs, and gives it a clock.

import { readFileSync } from "node:fs";

const module = new WebAssembly.Module(readFileSync(process.argv[2]));
let now = 0;
const imports = {
  host: {
    seconds: () => now,
    advance: (seconds) => (now += seconds),
    print: (text, length) => console.log(Buffer.from(exports.memory.buffer, text, length).toString()),
  },
};
// A dependency may import a browser's functions, but the cache must not call them.
for (const { module: from, name } of WebAssembly.Module.imports(module)) {
  (imports[from] ??= {})[name] ??= () => {
    throw new Error(`the program called ${from}.${name}`);
  };
}
const { exports } = new WebAssembly.Instance(module, imports);
exports.run();
