import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { tool } from "./commands.js";

interface DebOptions {
  version?: string;
  control?: Record<string, string>;
  /** By path; those under DEBIAN/ are the package's scripts. A path that ends in a slash is a folder. */
  files?: Record<string, string>;
}

export function writeTree(root: string, files: Record<string, string>) {
  for (const [path, content] of Object.entries(files)) {
    const isFolder = path.endsWith("/");
    mkdirSync(isFolder ? join(root, path) : dirname(join(root, path)), { recursive: true });
    if (isFolder) continue;
    writeFileSync(join(root, path), content, { mode: content.startsWith("#!") ? 0o755 : 0o644 });
  }
  return root;
}

/** Builds a small package in `folder`, and returns its file. */
export function buildDeb(folder: string, name: string, { version = "1.0", control, files }: DebOptions = {}) {
  const fields = { Package: name, Version: version, Architecture: "all", Maintainer: "Tests", Description: name };
  const text = Object.entries({ ...fields, ...control }).map(([key, value]) => `${key}: ${value}\n`);
  const root = writeTree(join(folder, `.${name}-${version}`), { "DEBIAN/control": text.join(""), ...files });
  const deb = join(folder, `${name}_${version}.deb`);
  tool("dpkg-deb", "--root-owner-group", "--build", root, deb);
  return deb;
}

/** Makes a key in `home`. Returns its armoured public half, and a way to sign an archive with it. */
export function signingKey(home: string, { selfSignature }: { selfSignature?: "SHA1" } = {}) {
  mkdirSync(home, { recursive: true, mode: 0o700 });
  const gpg = (...args: string[]) => {
    try {
      return tool("gpg", "--homedir", home, "--batch", "--yes", "--pinentry-mode=loopback", "--passphrase=", ...args);
    } finally {
      tool("gpgconf", "--homedir", home, "--kill", "gpg-agent");
    }
  };
  const digest = selfSignature ? ["--cert-digest-algo", selfSignature, "--allow-weak-key-signatures"] : [];
  gpg(...digest, "--quick-generate-key", "Test archive", selfSignature ? "rsa2048" : "ed25519", "sign", "never");
  return {
    publicKey: gpg("--armor", "--export"),
    /** Indexes the packages under `folder`: as `dists/SUITE/main`, or without a suite as a flat archive. */
    signArchive(folder: string, suite?: string) {
      const release = suite ? join(folder, "dists", suite) : folder;
      const list = suite ? join(release, "main/binary-amd64") : folder;
      const index = (at: string, ...args: string[]) => tool("env", "-C", at, "apt-ftparchive", ...args, ".");
      mkdirSync(list, { recursive: true });
      writeFileSync(join(list, "Packages"), index(folder, "packages").replaceAll("Filename: ./", "Filename: "));
      const about = suite ? [`-oAPT::FTPArchive::Release::Codename=${suite}`] : [];
      writeFileSync(join(release, "Release"), index(release, ...about, "release"));
      gpg("--clearsign", "--output", join(release, "InRelease"), join(release, "Release"));
    },
  };
}
