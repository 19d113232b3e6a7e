import { InputErrors } from "../../base/errors.js";
import { MiB } from "../../base/size.js";
import { decodeText, readBounded } from "../../base/text.js";
import { isInlineKey } from "../../manifest/rules.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import type { Path } from "../../manifest/source.js";
import type { PlanContext } from "../transfer.js";
import { formatStanzas } from "./control.js";
import { defaultMirrors, type Mirrors } from "./mirror.js";

export const DEBIAN_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg";
const MAX_KEY_BYTES = 4 * MiB;

interface Key {
  /** apt tells an armoured key from a binary one by the file's extension. */
  readonly extension: "asc" | "gpg";
  readonly content: Buffer;
}

interface Source {
  readonly name: string;
  readonly uri: string;
  readonly suites: readonly string[];
  readonly components: readonly string[];
  /** Debian's keyring if absent. */
  readonly key: Key | undefined;
  readonly keep: boolean;
  /** The manifest did not name it, so its password is not ours to pass on. */
  readonly ofHost?: boolean;
}

/** The one description of apt's sources, from which both the installer's apt and the installed one are set up. */
export class AptSources {
  private constructor(
    private readonly sources: readonly Source[],
    private readonly proxy: string | undefined,
  ) {}

  static async from(software: DebSoftware, context: PlanContext): Promise<AptSources> {
    const { suite, components, mirror, securityMirror, mirrorKey, updates = mirror === undefined } = software;
    const mirrors: Mirrors = mirror ? { main: mirror, security: undefined } : await defaultMirrors(suite, context);
    const security = securityMirror ?? mirrors.security;
    if (!security) context.log?.warning("the system gets no security updates; name a securityMirror in the manifest");
    const key = mirrorKey === undefined ? undefined : readKey(mirrorKey, ["mirrorKey"], context);
    const debian = (uri: string, suites: string[]): Source => {
      return {
        name: "debian",
        uri,
        suites,
        components,
        key,
        keep: !isLocal(uri),
        ofHost: uri !== mirror && uri !== securityMirror,
      };
    };
    const extra = software.sources.map((source, index): Source => {
      const { name, uri, suite: own = suite, keep = !isLocal(uri) } = source;
      const key = readKey(source.key, ["sources", index, "key"], context);
      return { name, uri, suites: [own], components: own.endsWith("/") ? [] : source.components, key, keep };
    });
    const main = debian(mirrors.main, updates ? [suite, `${suite}-updates`] : [suite]);
    return new AptSources(
      [main, ...(security ? [debian(security, [`${suite}-security`])] : []), ...extra],
      software.proxy ?? context.document.manifest.proxy,
    );
  }

  /** Whether the installed system's apt will need certificates. */
  get usesTls(): boolean {
    return [this.proxy, ...this.sources.map(({ uri, keep }) => keep && uri)].some(
      (uri) => uri && uri.startsWith("https:"),
    );
  }

  get mirror(): string {
    return withoutLogin(this.sources[0]?.uri ?? "");
  }

  /** The files of the installed system's apt, by their path. They hold no password. */
  installedFiles(): Map<string, string | Buffer> {
    return this.#files("", (source) => source.keep);
  }

  /** The same for an apt whose root is `folder`, with every source enabled. */
  filesUnder(folder: string): Map<string, string | Buffer> {
    return this.#files(folder, () => true);
  }

  /** The content of an `auth.conf`, with the passwords that were taken out of the URLs. */
  logins(user: "installer" | "system"): string {
    const sources = this.sources.filter(({ ofHost }) => user === "installer" || !ofHost);
    const urls = [...sources.map(({ uri }) => uri), ...(this.proxy ? [this.proxy] : [])].map((uri) => new URL(uri));
    const entries = urls.filter(({ username }) => username !== "");
    return entries
      .map(({ protocol, host, pathname, username, password }) => {
        const machine = `${protocol}//${host}${pathname.replace(/\/$/, "")}`;
        return `machine ${machine} login ${decodeURIComponent(username)} password ${decodeURIComponent(password)}\n`;
      })
      .join("");
  }

  #files(root: string, isEnabled: (source: Source) => boolean): Map<string, string | Buffer> {
    const files = new Map<string, string | Buffer>();
    for (const name of new Set(this.sources.map((source) => source.name))) {
      const stanzas = this.sources
        .filter((source) => source.name === name)
        .map((source) => {
          const keyPath = `/etc/apt/keyrings/${name}.${source.key?.extension ?? ""}`;
          if (source.key) files.set(keyPath, source.key.content);
          return {
            Types: "deb",
            URIs: withoutLogin(source.uri),
            Suites: source.suites.join(" "),
            Components: source.components.join(" ") || undefined,
            "Signed-By": source.key ? root + keyPath : DEBIAN_KEYRING,
            Enabled: isEnabled(source) ? undefined : "no",
          };
        });
      files.set(`/etc/apt/sources.list.d/${name}.sources`, formatStanzas(stanzas));
    }
    if (this.proxy) {
      const proxy = withoutLogin(this.proxy);
      const lines = ["http", "https"].map((scheme) => `Acquire::${scheme}::Proxy "${proxy}";\n`);
      files.set("/etc/apt/apt.conf.d/80proxy", lines.join(""));
    }
    return files;
  }
}

/** The installed system cannot reach a folder of the machine that installed it. */
function isLocal(uri: string): boolean {
  return uri.startsWith("file:");
}

function withoutLogin(uri: string): string {
  return uri.replace(/^(\w+:\/\/)[^/]*@/, "$1");
}

function readKey(key: string, path: Path, { document, path: entry }: PlanContext): Key {
  const content = isInlineKey(key) ? Buffer.from(key) : readBounded(document.hostPath(key), MAX_KEY_BYTES);
  const armoured = /-----BEGIN PGP PUBLIC KEY BLOCK-----[^]*-----END PGP PUBLIC KEY BLOCK-----/.exec(
    decodeText(content).text,
  );
  if (armoured) return { extension: "asc", content: Buffer.from(`${armoured[0]}\n`) };
  // The first byte of a public key packet, in the old and in the new framing.
  if ([0x98, 0x99, 0x9a, 0xc6].includes(content[0] ?? 0)) return { extension: "gpg", content };
  const hint = "Export it with `gpg --export`, with or without --armor.";
  throw new InputErrors([document.problem([...entry, ...path], "this is not an OpenPGP public key", { hint })]);
}
