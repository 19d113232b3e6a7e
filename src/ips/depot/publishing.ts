import { closeSync, openSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { InputError } from "../../base/errors.js";
import { removeFile } from "../../base/files.js";
import { splitOnce } from "../../base/parse.js";
import { draftName } from "../disk.js";
import { type AttributeValue, actionType, addAttribute, makeAction } from "../formats/action.js";
import { formatFmri, parseFmri } from "../formats/fmri.js";
import { parseList } from "../formats/ini.js";
import { parseManifest } from "../formats/manifest.js";
import { validateActions } from "../formats/validate.js";
import { LIMITS } from "../limits.js";
import { withPayload } from "../payload/store.js";
import { LocalDestination, type LocalPublication } from "../publish/local.js";
import { type Exchange, type Route, readBody, reply, TEXT, UNCACHED, wholeBody } from "./exchange.js";

export const open: Route = (exchange) => begin(exchange, "open");

export const append: Route = (exchange) => begin(exchange, "append");

export const uploadPayload: Route = async (exchange) => {
  const publication = resume(exchange);
  const name = String(attributesIn(exchange).get("basename"));
  await withUpload(exchange, publication, (file) => publication.copy(name, { file }));
  done(exchange);
};

export const uploadManifest: Route = async (exchange) => {
  const publication = resume(exchange);
  const body = await wholeBody(exchange, LIMITS.manifest);
  const text = String(body[0] === 0x1f ? gunzipManifest(body) : body);
  parseManifest(text);
  publication.add(text);
  done(exchange);
};

/** The older way: one action a request, with its plain content as the body. */
export const addAction: Route = async (exchange) => {
  const publication = resume(exchange);
  const [, type] = exchange.argument.split("/");
  if (type === undefined) throw new InputError("bad-request", "the request names no type of action");
  const bare = makeAction(actionType(type), attributesIn(exchange));
  const hasContent = bare.payload !== undefined || Number(exchange.request.headers["content-length"]) > 0;
  const [facts] = hasContent ? await withUpload(exchange, publication, (file) => publication.store([file])) : [];
  const action = facts ? withPayload(bare, facts) : bare;
  validateActions([{ action }]);
  publication.add(String(action));
  done(exchange);
};

export const close: Route = async (exchange) => {
  const publication = resume(exchange);
  await publication.close("", { catalog: exchange.request.headers["x-ipkg-add-to-catalog"] !== "0" });
  done(exchange, { state: "PUBLISHED", "package-fmri": formatFmri(publication.id) });
};

export const abandon: Route = (exchange) => {
  resume(exchange).abandon();
  done(exchange);
};

export const administer: Route = async (exchange) => {
  const { repository, publisher, query, argument } = exchange;
  const command = query.get("cmd") ?? (argument === "refresh" ? "refresh-indexes" : "");
  const [, task, scope] = /^(refresh|rebuild)(?:-(packages|indexes))?$/.exec(command) ?? [];
  if (task !== "refresh" && task !== "rebuild") throw new InputError("bad-request", `there is no command "${command}"`);
  for (const name of publisher === undefined ? repository.publishers() : [publisher]) {
    await new LocalDestination(repository).upkeep(task, name, {
      catalog: scope !== "indexes",
      index: scope !== "packages",
    });
  }
  done(exchange);
};

function begin(exchange: Exchange, mode: "open" | "append"): void {
  const fmri = parseFmri(decodeURIComponent(exchange.argument));
  const publication = new LocalDestination(exchange.repository).open(
    { ...fmri, publisher: fmri.publisher ?? exchange.publisher },
    mode,
  );
  done(exchange, { "transaction-id": publication.transaction });
}

function resume({ repository, argument }: Exchange): LocalPublication {
  return new LocalDestination(repository).resume(splitOnce(argument, "/")[0]);
}

/** Attributes come as the headers `X-IPkg-SetAttrN: NAME=VALUE`, with a list written as `['a', 'b']`. */
function attributesIn({ request }: Exchange): Map<string, AttributeValue> {
  const attributes = new Map<string, AttributeValue>();
  for (const [header, text] of Object.entries(request.headers)) {
    const [name, value = ""] = splitOnce(Buffer.from(String(text), "latin1").toString(), "=");
    if (!header.startsWith("x-ipkg-setattr")) continue;
    for (const one of /^\[['"].*\]$/.test(value) ? parseList(value) : [value]) addAttribute(attributes, name, one);
  }
  return attributes;
}

async function withUpload<T>(
  exchange: Exchange,
  publication: LocalPublication,
  use: (file: string) => Promise<T>,
): Promise<T> {
  const file = draftName(join(publication.folder, "upload"));
  const fd = openSync(file, "wx");
  try {
    await readBody(exchange, LIMITS.payload, (chunk) => writeFileSync(fd, chunk));
    return await use(file);
  } finally {
    closeSync(fd);
    removeFile(file);
  }
}

function gunzipManifest(body: Buffer): Buffer {
  try {
    return gunzipSync(body, { maxOutputLength: LIMITS.manifest });
  } catch (cause) {
    throw new InputError("bad-manifest", "the manifest is damaged, or unpacks to more than the limit", { cause });
  }
}

function done({ response }: Exchange, headers: Record<string, string> = {}): void {
  reply(response, TEXT, "", { ...UNCACHED, ...headers });
}
