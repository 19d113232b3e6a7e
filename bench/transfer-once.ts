// Plans and carries out the last entry of a manifest's software, in a process of its own, and prints what that took.
import { MountNamespace } from "../src/base/namespace.js";
import { MountedSystem } from "../src/base/sandbox.js";
import { loadManifest } from "../src/library/manifest.js";
import { planTransfers } from "../src/transfer/plan.js";

const [manifest = "", root = ""] = process.argv.slice(2);
const document = await loadManifest(manifest);
await using namespace = await MountNamespace.create();

const started = performance.now();
const transfers = await planTransfers({ document, cache: `${root}.cache`, requiredPackages: [] });
const planned = performance.now();
await transfers.at(-1)?.install(new MountedSystem(namespace, root), { progress: () => undefined });
console.log(JSON.stringify({ plan: (planned - started) / 1000, transfer: (performance.now() - planned) / 1000 }));
