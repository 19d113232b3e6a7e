import { existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { kill, killAroundCommit, must } from "../../campaigns/kills.js";
import { VICTIMS } from "../../campaigns/victims.js";
import { put } from "../../ips/fixtures.js";
import { scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { smallManifest } from "../../support/images.js";
import { loaderView, nativeListing } from "../../support/pools.js";
import { describeImage, differences } from "../../support/trees.js";
import { standInHost } from "../../support/zones.js";

beforeEach(skipUnlessRoot);

async function campaign(name, victim, times) {
  const tally = await kill(name, victim, times);
  console.log(name, tally);
  expect(tally.before + tally.between + tally.after).toBe(times);
}

test.each(Object.keys(VICTIMS))("%s, killed 25 times", async (name) => campaign(name, await VICTIMS[name](), 25));

// The rest of beadm commits by ioctls, which are not counted. It does so early enough for the kills above.
const COMMITTING_LATE = ["beadm activate", "gharial update", "pkg update", "pkg uninstall", "pkgsend publish"];

test.each(COMMITTING_LATE)("%s, killed around its commit point", async (name) => {
  console.log(name, await killAroundCommit(name, await VICTIMS[name]()));
});

/** With the packages in the step cache, each run still restores them and does all the later steps. */
async function making(verb: string, output: string, observe: (file: string) => unknown) {
  const [folder, elsewhere] = [scratch(), scratch()];
  const manifest = put(join(elsewhere, "m.yaml"), JSON.stringify({ ...smallManifest(), outputs: ["tar"] }));
  const place = (home: string) => (verb === "install" ? ["--image", join(home, output)] : ["--out", home]);
  const [command, env] = [
    ["gharial", verb, manifest, ...place(folder), "--resume"],
    { SOURCE_DATE_EPOCH: "1790000000" },
  ];
  await must(["gharial", verb, manifest, ...place(scratch())], env);
  const reset = () => readdirSync(folder).forEach((name) => rmSync(join(folder, name), { recursive: true }));
  return {
    folder,
    command,
    env,
    reset,
    observe: async () => existsSync(join(folder, output)) && observe(join(folder, output)),
  };
}

/** An image is seen as what its loader would boot, and as how its tree differs from that of the undisturbed install. */
function installing() {
  let undisturbed: string[] | undefined;
  return making("install", "a.img", (image) => {
    const tree = describeImage(image);
    undisturbed ??= tree;
    return { boots: loaderView(image).default.name, differences: differences(undisturbed, tree) };
  });
}

const building = () => making("build", "debian.tar", (archive) => tool("cksum", archive));

test("gharial install, killed 20 times", async () => campaign("install", await installing(), 20), 1_800_000);

test("gharial install, killed around its commit point", async () => {
  console.log("install", await killAroundCommit("install", await installing()));
}, 1_800_000);

test("gharial build, killed 15 times", async () => campaign("build", await building(), 15), 1_800_000);

test("zoneadm clone and uninstall, killed 20 times each", async () => {
  const host = await standInHost([]);
  onTestFinished(host.dispose);
  await host.configure("web");
  const { folder, env, adm, stateOf } = host;
  const clear = async () => (await stateOf("web")) === "configured" || adm("web", "uninstall", "-F");
  const clone = async () => (await clear(), adm("web", "clone", "model"));
  const observe = async () => {
    const state = await stateOf("web");
    return state === "installed" ? [state, await adm("web", "verify")] : [state];
  };
  const common = { folder: host.image, env, observe, alsoAllowed: [["incomplete"]] };
  await campaign(
    "clone",
    { ...common, command: ["zoneadm", "-z", "web", "clone", "model"], reset: clear, rerun: clone },
    20,
  );
  await campaign("uninstall", { ...common, command: ["zoneadm", "-z", "web", "uninstall", "-F"], reset: clone }, 20);
  expect(existsSync(join(folder, "web"))).toBe(false);
  expect((await nativeListing(host.image)).datasets.filter((name) => name.includes("web"))).toEqual([]);
}, 1_800_000);
