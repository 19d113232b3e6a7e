import { constants, copyFileSync, existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import type { Operation } from "../../base/log.js";
import { split } from "../../base/parse.js";
import { Action } from "../../ips/formats/action.js";
import { openDestination } from "../../ips/publish/destination.js";
import { publishPackage } from "../../ips/publish/send.js";
import { Repository } from "../../ips/repository/repository.js";
import type { Construction, ConstructionStep, NetbootPackage } from "../recipe.js";
import { LIVE_PARTS, livePart } from "./images.js";

export const netbootStep: ConstructionStep = {
  name: "netboot",
  description: "Writing the files for a network boot",
  inputs: ({ construction }) => ({ package: construction.netbootPackage }),
  async run({ construction }, context): Promise<void> {
    const { out, netbootPackage } = construction;
    const draft = out.draft("netboot");
    mkdirSync(draft);
    for (const part of LIVE_PARTS) copyFileSync(livePart(out, part), join(draft, part), constants.COPYFILE_FICLONE);
    if (netbootPackage) await publishAsPackage(netbootPackage, draft, construction, context);
    for (const part of LIVE_PARTS) out.publish(join(draft, part), join("netboot", part));
  },
};

/** As Caiman hands an install image to the servers that boot clients from it. */
async function publishAsPackage(
  { name = "install-image/gharial-auto-install", repository, publisher = "ai-image", service }: NetbootPackage,
  folder: string,
  { out, document }: Construction,
  { log, signal }: Operation,
): Promise<void> {
  const location = repository === undefined ? join(out.media, "ai_image_repo") : document.locate(repository);
  if (typeof location === "string" && !existsSync(location)) {
    Repository.create(location).set("publisher", "prefix", publisher);
  }
  const [stem, version = "1"] = split(name.replace(/^pkg:\/+/, ""), "@");
  const actions = [
    Action.of("set", { name: "pkg.fmri", value: `pkg://${publisher}/${stem}@${version}` }),
    ...(service === undefined
      ? []
      : [Action.of("set", { name: "org.opensolaris.autoinstall.svc-name", value: service })]),
    ...LIVE_PARTS.map((path) => Action.of("file", { path, owner: "root", group: "root", mode: "0644" }, path)),
  ];
  const destination = await openDestination(String(location), { log, signal });
  await publishPackage(
    destination,
    actions.map((action) => ({ action })),
    { folders: [folder] },
  );
}
