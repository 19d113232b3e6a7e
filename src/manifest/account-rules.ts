// A user of the manifest must not take over what belongs to the system.
import type { InputError } from "../base/errors.js";
import type { ManifestDocument } from "./document.js";
import { BASE_USERS, isSystemAccount, packageWithAccount } from "./names/accounts.js";
import type { User } from "./schema/system.js";
import type { Path } from "./source.js";

/** A home that is already there is given to its user, with all of root's files in it. */
const SYSTEM_FOLDER =
  /^\/(bin|boot|dev|etc|home|lib|lib64|proc|root|run|sbin|sys|tmp|usr(\/(bin|lib|local|sbin|share))?|var(\/(lib|log|tmp))?)$/;

export function* takeoverRules(document: ManifestDocument, path: Path, user: User): Generator<InputError, void> {
  const { name, uid, home } = user;
  const taken = whyNameIsTaken(name, document);
  if (taken !== undefined) {
    const hint = name === "root" ? "Root's password and keys go in system.root." : "Choose another name.";
    yield document.problem([...path, "name"], taken, { hint });
  }
  const [holder] = [...BASE_USERS].find(([, id]) => id === uid) ?? [];
  if (holder !== undefined && holder !== name) {
    yield document.problem([...path, "uid"], `every Debian system gives this uid to "${holder}"`, {
      hint: "The uids of people start at 1000.",
    });
  }
  if (home !== undefined && SYSTEM_FOLDER.test(home)) {
    yield document.problem([...path, "home"], `${home} belongs to the system, and cannot be a user's home`, {
      hint: `Give the user's own folder, such as /home/${name}.`,
    });
  }
}

function whyNameIsTaken(name: string, { manifest }: ManifestDocument): string | undefined {
  if (BASE_USERS.has(name)) return `the user "${name}" is part of every Debian system`;
  if (isSystemAccount(name)) return `"${name}" is the name of one of the system's own groups or users`;
  const requests = manifest.software.flatMap((entry) => (entry.type === "deb" ? entry.install : []));
  const maker = packageWithAccount(name, requests);
  return maker && `the package ${maker} makes a user or a group named "${name}"`;
}
