// The ways to unlock a pool, as its tokens describe them. docs/formats.md has the tokens, which the initramfs reads too.
import * as z from "zod/mini";
import { tryParseJson } from "../base/json.js";
import { RECOVERY_TOKEN, type StoredKey, type Token } from "../block/key-store.js";
import { describeSshToken, SSH_TOKEN } from "./ssh.js";

export const CLEVIS_TOKEN = "clevis";
export const PENDING_TOKEN = "gharial-pending";
export const KEY_FILE_TOKEN = "gharial-key-file";

export interface TangServer {
  readonly url: string;
  /** Of the key that signs its advertisement, as `tang-show-keys` prints it. */
  readonly thumbprint: string;
}

/** A way that needs nobody. */
export type Binding = { readonly kind: "tpm" } | ({ readonly kind: "tang" } & TangServer);

export interface Way {
  readonly id: number;
  readonly kind: "passphrase" | "recovery" | "tpm" | "tang" | "ssh" | "key-file" | "unknown";
  /** It is set up at the next boot at which the TPM or the server answers. */
  readonly pending?: true;
  /** Not every disk of the mirror has it. */
  readonly partial?: true;
  readonly url?: string;
  readonly thumbprint?: string;
  /** The fingerprint of the SSH server's key. */
  readonly hostKey?: string;
  readonly authorizedKeys?: readonly string[];
  /** The type of another tool's token. */
  readonly token?: string;
}

const CLEVIS_HEADER = z.object({
  clevis: z.object({ pin: z.string(), tang: z.optional(z.object({ url: z.string() })) }),
});
const CLEVIS = z.object({ jwe: z.object({ protected: z.string() }), thumbprint: z.optional(z.string()) });
const PENDING = z.object({
  kind: z.enum(["tpm", "tang"]),
  url: z.optional(z.string()),
  thumbprint: z.optional(z.string()),
});

export function describeKey({ id, secret, token, isPartial }: StoredKey): Way {
  const common = { id, ...(isPartial && { partial: true as const }) };
  if (!token) return { ...common, kind: secret === "passphrase" ? "passphrase" : "unknown" };
  return { ...common, ...(describeToken(token, secret !== "none") ?? { kind: "unknown", token: token.type }) };
}

function describeToken(token: Token, opens: boolean): Omit<Way, "id"> | undefined {
  if (token.type === SSH_TOKEN) return { kind: "ssh", ...describeSshToken(token) };
  if (token.type === KEY_FILE_TOKEN) return { kind: "key-file" };
  if (token.type === RECOVERY_TOKEN && opens) return { kind: "recovery" };
  if (token.type === CLEVIS_TOKEN && opens) return describeClevis(token);
  const pending = token.type === PENDING_TOKEN ? PENDING.safeParse(token).data : undefined;
  return pending && { ...pending, pending: true };
}

function describeClevis(token: Token): Omit<Way, "id"> | undefined {
  const { jwe, thumbprint } = CLEVIS.safeParse(token).data ?? {};
  const header = tryParseJson(jwe && Buffer.from(jwe.protected, "base64url").toString(), CLEVIS_HEADER);
  if (header?.clevis.pin === "tpm2") return { kind: "tpm" };
  return header?.clevis.tang && { kind: "tang", url: header.clevis.tang.url, thumbprint };
}

/** What it takes to set the way up again. Nothing, for a Tang server that another tool has bound. */
export function bindingOf({ kind, url, thumbprint }: Way): Binding | undefined {
  if (kind === "tpm") return { kind };
  return kind === "tang" && url !== undefined && thumbprint !== undefined ? { kind, url, thumbprint } : undefined;
}

export function isWayTo(binding: Binding, { kind, url }: Way): boolean {
  return kind === binding.kind && (binding.kind === "tpm" || url === binding.url);
}

export function nameOf(binding: Binding): string {
  return binding.kind === "tpm" ? "the TPM" : `the Tang server ${binding.url}`;
}
