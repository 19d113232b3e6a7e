// What a valid manifest can say that an install does not do.
import type { InputError } from "../base/errors.js";
import { subjectsOf } from "../configure/questions.js";
import type { ManifestDocument } from "../manifest/document.js";
import { bringsSystem } from "../manifest/notices.js";
import { BUILD_PLACEHOLDER } from "../manifest/schema/common.js";
import { located } from "../manifest/source.js";

type Problems = Generator<InputError, void>;

/** What cannot be skipped, because another disk would be written or no system would be left. */
export function* obstacles(document: ManifestDocument): Problems {
  const { build, software, unused } = document.manifest;
  if (build && build.steps.length > 0) {
    yield document.problem(
      ["build"],
      "this is a constructor manifest: it describes how to build media, not an install",
    );
    return;
  }
  const hasSystem = bringsSystem(document);
  const decisive = located(["unused"], unused).filter(
    ([, { decides }]) => decides === "disk" || (decides && !hasSystem),
  );
  for (const [path, { what, decides }] of decisive) {
    const outcome = decides === "disk" ? "another disk could be written" : "no system would be installed";
    yield document.problem(path, `${what} cannot be used, and without it ${outcome}`);
  }
  if (!hasSystem && decisive.length === 0) {
    yield document.problem(["software", 0], "these files need a system under them", {
      hint: "Put an entry of type deb first.",
    });
  }
  for (const [path, entry] of located(["software"], software)) {
    const folders = [
      "destination" in entry ? entry.destination : "/",
      entry.type === "cpio" ? (entry.source ?? "") : "",
    ];
    const placeholder = folders.find((folder) => BUILD_PLACEHOLDER.test(folder));
    if (placeholder) yield document.problem(path, `${placeholder} exists only during a build`);
  }
}

/** What is skipped, with a warning. */
export function* omissions(
  document: ManifestDocument,
  caller: { restartsAfterwards?: boolean; zones?: unknown } = {},
): Problems {
  const { reboot, zones, system } = document.manifest;
  if (reboot && !caller.restartsAfterwards)
    yield document.problem(["reboot"], "this machine is not restarted after the install");
  for (const [path, { name }] of located(["zones"], caller.zones ? [] : zones))
    yield document.problem(path, `the zone ${name} is not installed`);
  for (const [path, word] of located(["system", "askAtFirstBoot"], system.askAtFirstBoot)) {
    if (subjectsOf([word]).length > 0) continue;
    const hint = "It can ask for system (all), keyboard, identity, network, location and users.";
    yield document.problem(path, `the first boot has no question about "${word}"`, { hint });
  }
}
