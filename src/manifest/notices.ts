import { existsSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../base/errors.js";
import { formatSize, GiB, parseSize } from "../base/size.js";
import { PhrasedProblem, phrase } from "../dialogue/phrase.js";
import type { ManifestDocument } from "./document.js";
import { located } from "./source.js";
import { isCertificate, keyType } from "./ssh-key.js";

type Notices = Generator<InputError, void>;

const MOST_LIKELY_SWAP = 256 * GiB;

/** What is allowed, but unlikely to be what the user wants. */
export function* notices(document: ManifestDocument): Notices {
  yield* unusedNotices(document);
  const { software, build, target } = document.manifest;
  const swap = target.swap && parseSize(target.swap);
  if (swap && swap > MOST_LIKELY_SWAP) {
    yield document.problem(["target", "swap"], `${formatSize(swap)} is a great deal of swap`, {
      hint: "Check the unit: M is for megabytes.",
    });
  }
  // A build's steps give its media their system and their logins.
  if (build && build.steps.length > 0) return;
  if (software.length > 0 && !bringsSystem(document)) {
    yield document.problem(
      ["software", 0],
      "this is not a whole system, so it cannot be installed without one before it",
    );
  }
  yield* loginNotices(document);
}

export function* unusedNotices(document: ManifestDocument): Notices {
  for (const [path, { what }] of located(["unused"], document.manifest.unused)) {
    yield new InputError("unused", `not used: ${what}`, { place: document.placeOf(path) });
  }
}

/** Whether the first entry of software can be a system, as far as that shows offline. */
export function bringsSystem(document: ManifestDocument): boolean {
  const [first] = document.manifest.software;
  if (first?.type !== "cpio") return first !== undefined && first.type !== "svr4";
  return first.source !== undefined && existsSync(join(document.hostPath(first.source), "usr/lib/os-release"));
}

function* loginNotices(document: ManifestDocument): Notices {
  const { root, users, autologin, askAtFirstBoot } = document.manifest.system;
  const asksForLogin = askAtFirstBoot.some((group) => /^(system|users|root)$/i.test(group));
  const logins = [[["system", "root"], root] as const, ...located(["system", "users"], users)];
  if (
    !autologin &&
    !asksForLogin &&
    logins.every(([, { passwordHash, sshKeys }]) => !passwordHash && sshKeys.length === 0)
  ) {
    yield document.problem(["system"], "nobody can log in: no account has a passwordHash or sshKeys");
  }
  for (const [path, { passwordHash, sshKeys }] of logins) {
    for (const [at, key] of located([...path, "sshKeys"], sshKeys)) {
      if (isCertificate(keyType(key))) {
        const hint = "Give the key itself, or the authority's key after the option cert-authority.";
        yield document.problem(at, "this is a certificate, with which nobody can log in", { hint });
      }
      if (keyType(key) === "ssh-dss") yield document.problem(at, "this is a DSA key, which sshd no longer accepts");
    }
    if (passwordHash?.startsWith("$") && !/\$[^$]{22,}$/.test(passwordHash)) {
      yield document.problem([...path, "passwordHash"], "this hash is cut short, so no password will match it");
    }
  }
  for (const [path, user] of located(["system", "users"], users)) {
    if (user.sudo === true && !user.passwordHash) {
      const place = document.placeOf([...path, "sudo"]);
      const hint = phrase("sudoWithoutPassword.hint");
      yield new PhrasedProblem(place, phrase("sudoWithoutPassword", { name: user.name }), { hint });
    }
  }
}
