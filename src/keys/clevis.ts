// Binds a pool to the TPM or to a Tang server, with the clevis of the system that will unlock it.
import { existsSync } from "node:fs";
import { describeError, GharialError, InputError } from "../base/errors.js";
import { HttpClient, readBody } from "../base/http-client.js";
import { type JsonObject, jsonObject, parseJson } from "../base/json.js";
import type { Operation } from "../base/log.js";
import type { Run } from "../base/run.js";
import { KiB } from "../base/size.js";
import type { KeyStore, Token } from "../block/key-store.js";
import { type Binding, CLEVIS_TOKEN, nameOf, PENDING_TOKEN, type TangServer } from "./ways.js";

export const TPM_DEVICE = "/dev/tpmrm0";

const TIMEOUT_MS = 10_000;
const LARGEST_ADVERTISEMENT = 64 * KiB;

export interface Binder extends Operation {
  /** Runs the system's own programs. */
  readonly run: Run;
  /** The system will boot on this machine, and so with this machine's TPM. */
  readonly isHere: boolean;
}

/** Binds now if it can, and else leaves that to a later boot. Returns why it could not. */
export async function bindOrDefer(store: KeyStore, binding: Binding, binder: Binder): Promise<string | undefined> {
  const obstacle = await tryToBind(store, binding, binder);
  if (obstacle !== undefined) await defer(store, binding);
  return obstacle;
}

export function defer(store: KeyStore, binding: Binding): Promise<void> {
  return store.addToken({ type: PENDING_TOKEN, version: 1, ...binding });
}

/** Returns the reason, if the TPM or the server is not there. */
export async function tryToBind(store: KeyStore, binding: Binding, binder: Binder): Promise<string | undefined> {
  if (binding.kind === "tpm") {
    if (!binder.isHere) return "the system does not run on this machine";
    if (!existsSync(TPM_DEVICE)) return "this machine has no TPM 2.0";
    // No PCR is named. With an initramfs that nobody signs they keep no thief out, but a new firmware would change them.
    await store.addSealed((secret) => seal("tpm2", {}, secret, binder));
    return undefined;
  }
  const adv = await fetchAdvertisement(binding, binder);
  if (typeof adv === "string") return adv;
  const { url, thumbprint } = binding;
  await store.addSealed(async (secret) => ({
    ...(await seal("tang", { url, thp: thumbprint, adv }, secret, binder)),
    thumbprint,
  }));
  return undefined;
}

/** Returns the reason, if the server does not answer. clevis checks the signature. */
export async function fetchAdvertisement(server: TangServer, { signal }: Operation): Promise<JsonObject | string> {
  const name = nameOf({ kind: "tang", ...server });
  const url = new URL(`${server.url}/adv/${server.thumbprint}`);
  await using client = new HttpClient(url, { direct: true, signal, connectTimeoutMs: TIMEOUT_MS });
  const reply = await client.send(url, { timeoutMs: TIMEOUT_MS }).catch((error: unknown) => {
    signal?.throwIfAborted();
    return `it does not answer: ${describeError(error)}`;
  });
  if (typeof reply === "string") return reply;
  const body = await readBody(reply, LARGEST_ADVERTISEMENT);
  if (reply.statusCode === 404) {
    throw new InputError("bad-key", `${name} has no key with the thumbprint ${server.thumbprint}`, {
      hint: "`tang-show-keys` on the server prints it.",
    });
  }
  if (reply.statusCode !== 200) return `it answers with status ${reply.statusCode}`;
  return parseJson(
    body.toString(),
    jsonObject,
    (cause) => new GharialError("bad-key", `${name} is no Tang server`, { cause }),
  );
}

/** The token has the form that `clevis luks` writes and reads. */
async function seal(pin: string, settings: JsonObject, secret: string, { run, log, signal }: Binder): Promise<Token> {
  const { stdout } = await run("clevis", ["encrypt", pin, JSON.stringify(settings)], { log, signal, input: secret });
  const [header, key, iv, ciphertext, tag] = stdout.trim().split(".");
  return { type: CLEVIS_TOKEN, jwe: { ciphertext, encrypted_key: key, iv, protected: header, tag } };
}
