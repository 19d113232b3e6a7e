// Logins in the URLs of apt's sources, as a server sees them from the host's real apt.
import { once } from "node:events";
import { createReadStream, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { basicAuthorization } from "../../src/base/login.js";
import { loadManifest } from "../../src/library/manifest.js";
import { planTransfers } from "../../src/transfer/plan.js";
import { scratch, tool } from "../support/commands.js";
import { buildDeb, signingKey } from "../support/debs.js";
import { standInMirror } from "../support/mirror.js";

const SUITES = ["s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7"];

let folder: string;
let mirror: Awaited<ReturnType<typeof standInMirror>>;

beforeAll(async () => {
  folder = mkdtempSync(join(tmpdir(), "gharial-test-"));
  mirror = await standInMirror(join(folder, "debian"));
  const key = signingKey(join(folder, "gnupg"));
  writeFileSync(join(folder, "key.asc"), key.publicKey);
  for (const suite of SUITES) {
    buildDeb(join(folder, suite, "pool"), `of-${suite}`);
    key.signArchive(join(folder, suite), suite);
  }
});

afterAll(() => {
  mirror[Symbol.dispose]();
  rmSync(folder, { recursive: true });
});

/** Serves each suite under any path, and notes the logins that came with its files. */
async function vendor() {
  const seen = SUITES.map(() => new Set<string>());
  const server = createServer(({ url = "", headers }, response) => {
    const index = Number(/(?:dists\/|of-)s(\d)/.exec(url)?.[1]);
    seen[index]?.add(Buffer.from(headers.authorization?.slice("Basic ".length) ?? "", "base64").toString());
    const file = join(folder, `s${index}`, /(dists|pool)\/.*/.exec(url)?.[0] ?? "none");
    if (existsSync(file)) createReadStream(file).pipe(response.setHeader("connection", "close"));
    else response.writeHead(404, { "content-length": 0 }).end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return { seen, host: `127.0.0.1:${(server.address() as AddressInfo).port}` };
}

test.each([
  {
    kind: "one half of a login",
    sources: [
      ["xyzzy@HOST/a", "xyzzy:"],
      [":xyzzy-2@HOST/b", ":xyzzy-2"],
      ["me:xyzzy-3@HOST/c", "me:xyzzy-3"],
    ],
  },
  {
    kind: "paths that start alike",
    sources: [
      ["root:xyzzy-0@HOST", "root:xyzzy-0"],
      ["a:xyzzy-1@HOST/debian", "a:xyzzy-1"],
      ["b:xyzzy-2@HOST/debian-extra/", "b:xyzzy-2"],
      ["HOST/debian/open", ""],
      ["HOST/debian-open", ""],
    ],
  },
  {
    kind: "odd characters",
    sources: [
      ["me:xyzzy%20with%09spaces@HOST/a", "me:xyzzy with\tspaces"],
      ["me:xyzzy-100%@HOST/b", "me:xyzzy-100%"],
      ["me%40example.org:xyzzy@%2F%23%C3%A4:@HOST/c", "me@example.org:xyzzy@/#ä:"],
      ["machine:password@HOST/d", "machine:password"],
      ["my%20name:xyzzy%25'$@HOST/e", "my name:xyzzy%'$"],
    ],
  },
  {
    kind: "two logins for one address",
    sources: [
      ["a:xyzzy-1@HOST/debian", "a:xyzzy-1"],
      ["b:xyzzy-2@HOST/debian", "b:xyzzy-2"],
    ],
  },
])("each source gets its own login, whole, and no other does: $kind", async ({ sources }) => {
  const { seen, host } = await vendor();
  const [file, cache] = [join(scratch(), "m.yaml"), scratch()];
  const entry = {
    type: "deb",
    mirror: `http://${mirror.address}`,
    mirrorKey: mirror.keyFile,
    install: sources.map((_, index) => `of-s${index}`),
    sources: sources.map(([uri], index) => ({
      name: `vendor${index}`,
      uri: `http://${uri.replace("HOST", host)}`,
      suite: `s${index}`,
      key: join(folder, "key.asc"),
    })),
  };
  writeFileSync(file, JSON.stringify({ name: "a", software: [entry] }));
  const [transfer] = await planTransfers({ document: await loadManifest(file), cache, requiredPackages: [] });
  await transfer.download({ progress: () => undefined });

  expect(seen.slice(0, sources.length).map((logins) => [...logins])).toEqual(sources.map(([, login]) => [login]));
  expect(JSON.stringify(transfer.inputs)).not.toContain("xyzzy");
  expect(tool("sh", "-c", 'grep -rl xyzzy "$0" || true', cache)).toBe("");
});

test.each([
  ["http://host/", undefined],
  ["http://token@host/", "token:"],
  ["http://:token@host/", ":token"],
  ["http://me:100%@host/", "me:100%"],
  ["http://me:a%20b%zz@host/", "me:a b%zz"],
])("a download from %s logs in as %s", (url, login) => {
  expect(basicAuthorization(url)).toBe(login && `Basic ${btoa(login)}`);
});
