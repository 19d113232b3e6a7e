import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { tool } from "./commands.js";

interface DebOptions {
  version?: string;
  control?: Record<string, string>;
  /** By path; those under DEBIAN/ are the package's scripts. */
  files?: Record<string, string>;
}

export function writeTree(root: string, files: Record<string, string>) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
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

/** Makes a key in `home`. Returns its armoured public half, and a way to sign a flat archive with it. */
export function signingKey(home: string) {
  mkdirSync(home, { recursive: true, mode: 0o700 });
  const gpg = (...args: string[]) => {
    try {
      return tool("gpg", "--homedir", home, "--batch", "--yes", "--pinentry-mode=loopback", "--passphrase=", ...args);
    } finally {
      tool("gpgconf", "--homedir", home, "--kill", "gpg-agent");
    }
  };
  gpg("--quick-generate-key", "Test archive", "ed25519", "sign", "never");
  return {
    publicKey: gpg("--armor", "--export"),
    signArchive(folder: string) {
      const index = (kind: string) => tool("env", "-C", folder, "apt-ftparchive", kind, ".");
      writeFileSync(join(folder, "Packages"), index("packages"));
      writeFileSync(join(folder, "Release"), index("release"));
      gpg("--clearsign", "--output", join(folder, "InRelease"), join(folder, "Release"));
    },
  };
}
