import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { built, check, library, readJson, unpack } from "./ips-support.js";

const {
  formatFmri,
  manifestPath,
  manifestUrlPath,
  parseAction,
  parseFmri,
  parseManifest,
  parsePackageId,
  Pattern,
  Version,
} = library;

/** A refusal must be one of ours, and not a crash. */
const refuses = (read: () => unknown) => assert.throws(read, (error: Error) => /^InputError/.test(error.name));

export async function checkVersions(data: string) {
  const cases = readJson(data, "versions.json");
  const each = async (kind: string, verify: (one) => unknown) => {
    for (const one of cases[kind]) await check(`${kind} ${JSON.stringify(one).slice(0, 100)}`, () => verify(one));
  };
  await each("versionParse", ({ input, valid, ...expected }) => {
    if (!valid) return refuses(() => Version.parse(input));
    const version = Version.parse(input);
    const { release, build, branch = null, timestamp = null, short } = version;
    assert.deepEqual({ release, build, branch, timestamp, text: String(version), short }, expected);
  });
  await each("compare", ({ a, b, result }) => assert.equal(Version.parse(a).compare(Version.parse(b)), result));
  await each("successor", ({ version, bound, atLeast, within }) => {
    const [one, other] = [Version.parse(version), Version.parse(bound)];
    assert.deepEqual([one.isAtLeast(other), one.isWithin(other)], [atLeast, within]);
  });
  await each("fmriParse", ({ input, valid, ...expected }) => {
    if (!valid) return refuses(() => parseFmri(input));
    const fmri = parseFmri(input);
    const id = fmri.version && parsePackageId(input, "any");
    const paths = id && { repoPath: manifestPath(id), urlPath: manifestUrlPath(id) };
    const { publisher = null, name, version } = fmri;
    assert.deepEqual(
      { publisher, name, version: version?.toString() ?? null, text: formatFmri(fmri), ...paths },
      expected,
    );
  });
  const universe = cases.matchUniverse.map((text) => parsePackageId(text));
  await each("match", ({ pattern, matches, error }) => {
    if (error) return refuses(() => new Pattern(pattern));
    assert.deepEqual(
      new Pattern(pattern).select(universe).map((id) => universe.indexOf(id)),
      matches,
    );
  });
  await each("action", ({ input, valid, ...expected }) => {
    if (!valid) return refuses(() => parseAction(input));
    const action = parseAction(input);
    const { type, payload = null, attributes } = action;
    const { text, ...content } = expected;
    assert.deepEqual({ type, payload, attrs: Object.fromEntries(attributes) }, content);
    // The reference writes a tab without quotes, and cannot read that back. Only a signature keeps to that form.
    assert.equal(text.includes("\t") ? action.toSignedString() : String(action), text);
    assert.deepEqual(parseAction(String(action)), action);
  });
}

export async function checkRealManifests(data: string, scratch: string) {
  const folder = join(unpack(join(data, "real-manifests.tar.gz"), scratch), "real-manifests");
  const verdicts = readJson(folder, "expected.json");
  for (const [path, expected] of Object.entries<Record<string, unknown>>(verdicts.files ?? verdicts)) {
    await check(path, () => {
      const read = () => parseManifest(readFileSync(join(folder, path), "utf8"), path);
      if (!expected.parseable) {
        return assert.throws(read, ({ problems }) => {
          assert.deepEqual(
            [problems[0].place.line, problems.length],
            [expected.line, Math.min(Number(expected.errorCount), 20)],
          );
          return true;
        });
      }
      const lines = read()
        .map((action) => Buffer.from(`${action}\n`))
        .sort(Buffer.compare);
      assert.equal(createHash("sha256").update(Buffer.concat(lines)).digest("hex"), expected.canonicalSha256);
    });
  }
}

/** From the same manifests, our catalogs must be the reference's byte for byte. */
export async function checkCatalogs(data: string, scratch: string) {
  const [theirs, ours] = [1, 2].map(() => join(unpack(join(data, "reference-repo.tar.gz"), scratch), "repo"));
  execFileSync(process.execPath, [built("bin/pkgrepo.js"), "rebuild", "-s", ours]);
  for (const publisher of ["alpha", "beta"]) {
    for (const part of ["base", "dependency", "summary"]) {
      const read = (repo: string) =>
        readFileSync(join(repo, "publisher", publisher, `catalog/catalog.${part}.C`), "utf8");
      await check(`the rebuilt ${part} catalog of ${publisher}`, () => assert.equal(read(ours), read(theirs)));
    }
  }
}
