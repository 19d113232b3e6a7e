import { join } from "node:path";
import { expect, test } from "vitest";
import { loadManifest } from "../../src/manifest/load.js";
import { planZone } from "../../src/zone/steps.js";
import { put } from "../ips/fixtures.js";
import { scratch } from "../support/commands.js";
import { buildDeb } from "../support/debs.js";
import { standInMirror } from "../support/mirror.js";

test("a new zone starts at its host's version, although a newer one is published", async () => {
  const folder = scratch();
  using mirror = await standInMirror(folder);
  buildDeb(mirror.pool, "extras", { version: "2.0" });
  mirror.publish();
  const software = [
    { type: "deb", mirror: `http://${mirror.address}`, mirrorKey: mirror.keyFile, install: ["extras"] },
  ];
  const document = await loadManifest(put(join(folder, "m.yaml"), JSON.stringify({ name: "any", software })));
  const versionBeside = async (packages) => {
    const { transfers } = await planZone(document, {
      name: "web",
      cache: scratch(),
      host: { suite: "trixie", packages },
    });
    return transfers[0].packages.find(({ name }) => name === "extras").version;
  };
  expect([await versionBeside({ extras: "1.0" }), await versionBeside({})]).toEqual(["1.0", "2.0"]);
});
