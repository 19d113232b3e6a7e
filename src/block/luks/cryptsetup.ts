// Runs cryptsetup. Every secret reaches it through a file in memory.
import { randomBytes, randomUUID } from "node:crypto";
import { closeSync, existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod/mini";
import { temporaryFolder } from "../../base/files.js";
import { jsonObject, parseJson } from "../../base/json.js";
import type { Operation } from "../../base/log.js";
import { systemCall } from "../../base/native.js";
import { run, type RunOptions, type RunResult } from "../../base/run.js";
import { MiB } from "../../base/size.js";
import { identityOptions, type PoolIdentity } from "./header.js";

/** What the header takes of a device. */
export const LUKS_HEADER_SIZE = 16 * MiB;
export const CIPHER = "aes-xts-plain64";
const KEY_BYTES = 64;
/** The status for a key that opens no slot. */
const NO_SUCH_KEY = 2;

/**
 * The cost is fixed, because the machine that installs is often not the one that boots. 256 MiB leave room for the
 * initramfs on a machine with 1 GB.
 */
export const FOR_PASSPHRASES = ["--pbkdf", "argon2id", "--pbkdf-memory", "262144", "--pbkdf-force-iterations", "6"];
/** A random key cannot be guessed, however quickly a guess is checked. */
export const RANDOM_KEY_ITERATIONS = 1000;
export const FOR_RANDOM_KEYS = ["--pbkdf", "pbkdf2", "--pbkdf-force-iterations", String(RANDOM_KEY_ITERATIONS)];

const METADATA = z.object({
  keyslots: z.record(
    z.string(),
    z.object({ type: z.string(), kdf: z.optional(z.object({ iterations: z.optional(z.number()) })) }),
  ),
  tokens: z.record(z.string(), jsonObject),
  segments: z.record(
    z.string(),
    z.object({ offset: z.string(), encryption: z.optional(z.string()), sector_size: z.optional(z.number()) }),
  ),
  digests: z.record(z.string(), z.object({ digest: z.string() })),
});

export type Metadata = z.infer<typeof METADATA>;

/** Stands in the arguments for a file with this content. */
export interface Secret {
  readonly secret: string | Buffer;
}

const memfdCreate = systemCall("int memfd_create(const char *name, unsigned int flags)");
const MFD_CLOEXEC = 1;
const FIRST_DESCRIPTOR = 3;

export async function cryptsetup(args: readonly (string | Secret)[], options: RunOptions = {}): Promise<RunResult> {
  const descriptors: number[] = [];
  const fileOf = ({ secret }: Secret): string => {
    const fd = memfdCreate("secret", MFD_CLOEXEC);
    descriptors.push(fd);
    writeFileSync(fd, secret);
    return `/proc/self/fd/${FIRST_DESCRIPTOR + descriptors.length - 1}`;
  };
  try {
    const words = args.map((word) => (typeof word === "string" ? word : fileOf(word)));
    // Without udev, nobody else would make the device's node.
    const env = existsSync("/run/udev/control") ? {} : { DM_DISABLE_UDEV: "1" };
    return await run("cryptsetup", ["--batch-mode", ...words], { ...options, env, descriptors });
  } finally {
    for (const fd of descriptors) closeSync(fd);
  }
}

export async function readMetadata(device: string, operation: Operation = {}): Promise<Metadata> {
  const { stdout } = await cryptsetup(["luksDump", "--dump-json-metadata", device], operation);
  return parseJson(stdout, METADATA, `the LUKS header of ${device}`);
}

/** Nothing, if the passphrase is wrong. */
export async function deriveVolumeKey(
  device: string,
  passphrase: string,
  operation: Operation,
): Promise<Buffer | undefined> {
  const args = ["luksDump", "--dump-volume-key", "--key-file", { secret: passphrase }, device];
  const { status, stdout } = await cryptsetup(args, { ...operation, accept: [0, NO_SUCH_KEY] });
  if (status === NO_SUCH_KEY) return undefined;
  return Buffer.from(stdout.replace(/^[^]*dump:/, "").replace(/\s/g, ""), "hex");
}

/** Whether the passphrase opens this slot or, without one, any. */
export async function opensSlot(
  device: string,
  passphrase: string,
  slot: number | undefined,
  operation: Operation,
): Promise<boolean> {
  const which = slot === undefined ? [] : ["--key-slot", String(slot)];
  const args = ["open", "--test-passphrase", ...which, "--key-file", { secret: passphrase }, device];
  return (await cryptsetup(args, { ...operation, accept: [0, NO_SUCH_KEY] })).status === 0;
}

/** Writes a new header with one passphrase, and returns the volume key. */
export async function formatLuks(
  device: string,
  pool: PoolIdentity,
  passphrase: string,
  operation: Operation,
): Promise<Buffer> {
  const key = randomBytes(KEY_BYTES);
  const args = [
    ...["luksFormat", "--type", "luks2", "--cipher", CIPHER, "--sector-size", "4096"],
    // The usual 16 KiB would hold only a few tokens.
    ...["--luks2-metadata-size", "128k", "--offset", String(LUKS_HEADER_SIZE / 512)],
    ...identityOptions(pool),
    ...FOR_PASSPHRASES,
    ...["--key-size", String(8 * KEY_BYTES), "--volume-key-file", { secret: key }],
    ...["--key-file", { secret: passphrase }, device],
  ];
  await cryptsetup(args, operation);
  return key;
}

/** Destroys the keys of a device that is no member of its pool, so that no boot takes it for one. It may still be mapped. */
export async function eraseHeader(device: string, { log }: Operation): Promise<void> {
  await cryptsetup(["erase", device], { log });
  await run("wipefs", ["--all", "--force", "--quiet", device], { log });
}

/** Gives a device the volume key and all the ways to unlock of another, without knowing any of them. */
export async function copyHeader(from: string, to: string, operation: Operation): Promise<void> {
  using folder = temporaryFolder("/run");
  const file = join(folder.path, "header");
  await cryptsetup(["luksHeaderBackup", "--header-backup-file", file, from], operation);
  await cryptsetup(["luksUUID", "--uuid", randomUUID(), file], operation);
  await run("wipefs", ["--all", "--quiet", to], operation);
  await cryptsetup(["luksHeaderRestore", "--header-backup-file", file, to], operation);
}
