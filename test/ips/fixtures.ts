import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { dirname, join } from "node:path";
import { expect, onTestFinished } from "vitest";
import {
  changeImage,
  createImage,
  openDestination,
  parseManifest,
  publishPackage,
  Repository,
  startDepot,
} from "../../src/library/ips.js";
import { bin, scratch, tool } from "../support/commands.js";

export const OWNED = "owner=root group=root";

/** A repository whose default publisher is `site`, and the place for an image beside it. */
export function workshop(folder = scratch()) {
  const repo = join(folder, "repo");
  const root = join(folder, "image");
  Repository.create(repo).set("publisher", "prefix", "site");
  let count = 0;

  /** `files` maps a path, perhaps followed by attributes, to its content. */
  async function publish(fmri: string, files: Record<string, string | Buffer> = {}, ...lines: string[]) {
    const proto = join(folder, `proto-${count++}`);
    const fileLines = Object.entries(files).map(([spec, content]) => {
      const [path, ...attributes] = spec.split(" ");
      put(join(proto, path), content);
      return `file path=${path} ${OWNED} ${spec.includes("mode=") ? "" : "mode=0644"} ${attributes.join(" ")}`;
    });
    const text = [`set name=pkg.fmri value=${fmri}`, ...fileLines, ...lines].join("\n");
    const manifest = parseManifest(text).map((action) => ({ action }));
    return publishPackage(await openDestination(repo), manifest, { folders: [proto] });
  }

  const image = (...origins: string[]) =>
    createImage(root, { publishers: [{ name: "site", addOrigins: origins.length > 0 ? origins : [repo] }] });
  const pkg = (...args: string[]) => bin("pkg", ["-R", root, ...args], { env: { NODE_EXTRA_CA_CERTS: undefined } });
  const read = (path: string) => readFileSync(join(root, path), "utf8");
  return { folder, repo, root, publish, image, pkg, read };
}

export const install = (image, ...patterns: string[]) => changeImage(image, { kind: "install", patterns });

export function put(file: string, content: string | Buffer) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content);
  return file;
}

export async function succeeds(name: string, ...args: string[]) {
  const { status, stdout, stderr } = await bin(name, args, { env: { NODE_EXTRA_CA_CERTS: undefined } });
  expect(status, stdout + stderr).toBe(0);
  return stdout;
}

export const lines = (...texts: string[]) => texts.map((text) => `${text}\n`).join("");

/** Writes files into a new folder, and runs commands there. The home folder has no settings of the tester's. */
export function folderWith(files: Record<string, string | Buffer>) {
  const folder = scratch();
  for (const [name, content] of Object.entries(files)) put(join(folder, name), content);
  const run = (name: string, ...args: string[]) => bin(name, args, { cwd: folder, env: { HOME: folder } });
  const read = (name: string) => readFileSync(join(folder, name), "utf8");
  return { folder, run, read };
}

/** One text as other editors save it. */
export const SAVED_FORMS: Record<string, (text: string) => string | Buffer> = {
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "a byte-order mark": (text) => `\ufeff${text}`,
  "UTF-16": (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"),
  "continuation lines": (text) => text.replace(/ (?=path=|value=)/g, " \\\n\t"),
};

export async function depot(repo: string, options = {}) {
  const requests: string[] = [];
  const server = await startDepot(Repository.open(repo), {
    port: 0,
    onRequest: ({ url }) => requests.push(url),
    ...options,
  });
  let stopped: PromiseLike<void> | undefined;
  const stop = () => (stopped ??= server[Symbol.asyncDispose]());
  onTestFinished(async () => await stop());
  return { url: server.url, requests, stop };
}

export async function listen(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/`;
}

export const relay = (url: string, response) =>
  request(url, (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers))).end();

/** Every path outside the image's records, with its type, mode, target and content, by tools that are not ours. */
export function treeOf(root: string) {
  const script = `cd "$0"; find . -path ./var/pkg -prune -o -printf '%p %y %m %l\\n' -type f -exec md5sum {} + | sort`;
  return tool("sh", "-c", script, root);
}

export const payloadsIn = (repo: string) =>
  readdirSync(join(repo, "publisher/site/file"), { recursive: true, encoding: "utf8" })
    .filter((name) => name.length > 40)
    .map((name) => join(repo, "publisher/site/file", name));

/** Makes `NAME.key` and `NAME.pem`, issued by `issuer` or by itself. */
export function certificate(folder: string, name: string, issuer?: string, ...extensions: string[]) {
  const [key, pem] = ["key", "pem"].map((suffix) => join(folder, `${name}.${suffix}`));
  const signer = issuer ? ["-CA", join(folder, `${issuer}.pem`), "-CAkey", join(folder, `${issuer}.key`)] : [];
  const request = ["req", "-config", "/dev/null", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", `/CN=${name}`];
  tool("openssl", ...request, "-keyout", key, "-out", pem, ...signer, ...extensions.flatMap((one) => ["-addext", one]));
  return { key, pem };
}

export const AUTHORITY = "basicConstraints=critical,CA:TRUE";
