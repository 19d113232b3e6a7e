import { mkdirSync, writeFileSync } from "node:fs";
import { manifestJsonSchema } from "../src/library/manifest.js";

mkdirSync("schema", { recursive: true });
writeFileSync("schema/manifest.schema.json", `${JSON.stringify(manifestJsonSchema(), undefined, 2)}\n`);
