import { createRequire } from "node:module";
import { resolve } from "node:path";

/** Loads one of the system's packages. An import would not look in NODE_PATH. */
export const load = createRequire(resolve("package.json"));
