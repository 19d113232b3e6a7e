import { InputErrors } from "../../base/errors.js";
import { withEscapedLogin, withoutLogin } from "../../base/login.js";
import type { NonEmpty } from "../../base/parse.js";
import { MiB } from "../../base/size.js";
import { decodeText, readBounded } from "../../base/text.js";
import { phrase, warn } from "../../dialogue/phrase.js";
import { isInlineKey } from "../../manifest/rules.js";
import type { DebSoftware } from "../../manifest/schema/software.js";
import type { Path } from "../../manifest/source.js";
import type { PlanContext } from "../transfer.js";
import { formatStanzas } from "./control.js";
import { type DebianArchives, defaultArchives } from "./default-archives.js";
import { type AptSecrets, LOGIN_FOLDER, Logins, mirrorList, PROXY_SCRIPT, proxyScript } from "./logins.js";

export const DEBIAN_SOURCE = "debian";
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

type AptUser = "installer" | "system";

/** The one description of apt's sources, from which both the installer's apt and the installed one are set up. */
export class AptSources {
  private constructor(
    private readonly sources: NonEmpty<Source>,
    private readonly proxy: string | undefined,
  ) {}

  static async from(software: DebSoftware, context: PlanContext): Promise<AptSources> {
    const { suite, components, mirror, securityMirror, mirrorKey, updates = mirror === undefined } = software;
    const archives: DebianArchives = mirror
      ? { main: mirror, security: undefined }
      : await defaultArchives(suite, context);
    const security = securityMirror ?? archives.security;
    if (!security) warn(context.log, phrase("noSecurityUpdates"));
    const key = mirrorKey === undefined ? undefined : readKey(mirrorKey, ["mirrorKey"], context);
    const debian = (uri: string, suites: string[]): Source => {
      const ofHost = uri !== mirror && uri !== securityMirror;
      return { name: DEBIAN_SOURCE, uri, suites, components, key, keep: !isLocal(uri), ofHost };
    };
    const extra = software.sources.map((source, index): Source => {
      const { name, uri, suite: own = suite, keep = !isLocal(uri) } = source;
      const key = readKey(source.key, ["sources", index, "key"], context);
      return { name, uri, suites: [own], components: own.endsWith("/") ? [] : source.components, key, keep };
    });
    const main = debian(archives.main, updates ? [suite, `${suite}-updates`] : [suite]);
    return new AptSources(
      [main, ...(security ? [debian(security, [`${suite}-security`])] : []), ...extra],
      software.proxy ?? context.document.manifest.proxy,
    );
  }

  /** Whether the installed system's apt will need certificates. */
  get usesTls(): boolean {
    const kept = this.sources.filter(({ keep }) => keep).map(({ uri }) => uri);
    return [this.proxy, ...kept].some((uri) => uri?.startsWith("https:"));
  }

  get archiveUrl(): string {
    return withoutLogin(this.sources[0].uri);
  }

  /** The names of the sources that the installed system uses, and that a key of the manifest signs. */
  get selfSigned(): string[] {
    return [...new Set(this.sources.filter(({ key, keep }) => key && keep).map(({ name }) => name))];
  }

  /** The files of the installed system's apt, by their path. They hold no password. */
  installedFiles(): Map<string, string | Buffer> {
    const files = this.#files("system", "", LOGIN_FOLDER);
    if (this.proxy === undefined) return files;
    const [setting, value] = this.#logins("system").fitsAuthConf(this.proxy)
      ? ["Proxy", withoutLogin(this.proxy)]
      : ["Proxy-Auto-Detect", `${LOGIN_FOLDER}/${PROXY_SCRIPT}`];
    return files.set("/etc/apt/apt.conf.d/80proxy", formatProxy(setting, value));
  }

  /** The same for an apt whose root is `folder`, with every source enabled. It finds its `secrets` in `loginFolder`. */
  filesUnder(folder: string, loginFolder: string): Map<string, string | Buffer> {
    return this.#files("installer", folder, loginFolder);
  }

  /** Lines of apt's configuration for the proxy, with its password. */
  get proxySettings(): string {
    return this.proxy === undefined ? "" : formatProxy("Proxy", withEscapedLogin(this.proxy));
  }

  /** The passwords that were taken out of the URLs. */
  secrets(user: AptUser): AptSecrets {
    const logins = this.#logins(user);
    const files = new Map<string, string>();
    for (const source of this.#sourcesOf(user).filter(({ uri }) => !logins.fitsAuthConf(uri))) {
      const { name, content } = mirrorList(source.name, source.uri);
      files.set(name, content);
    }
    if (this.proxy && !logins.fitsAuthConf(this.proxy)) files.set(PROXY_SCRIPT, proxyScript(this.proxy));
    return { authConf: logins.authConf(), files };
  }

  #sourcesOf(user: AptUser): Source[] {
    return this.sources.map((source) =>
      source.ofHost && user === "system" ? { ...source, uri: withoutLogin(source.uri) } : source,
    );
  }

  #logins(user: AptUser): Logins {
    return new Logins([...this.#sourcesOf(user).map(({ uri }) => uri), ...(this.proxy ? [this.proxy] : [])]);
  }

  #files(user: AptUser, root: string, loginFolder: string): Map<string, string | Buffer> {
    const sources = this.#sourcesOf(user);
    const logins = this.#logins(user);
    const files = new Map<string, string | Buffer>();
    for (const name of new Set(sources.map((source) => source.name))) {
      const stanzas = sources
        .filter((source) => source.name === name)
        .map((source) => {
          const pathOf = ({ extension }: Key): string => `/etc/apt/keyrings/${name}.${extension}`;
          if (source.key) files.set(pathOf(source.key), source.key.content);
          return {
            Types: "deb",
            URIs: logins.fitsAuthConf(source.uri)
              ? withoutLogin(source.uri)
              : `mirror+file:${loginFolder}/${mirrorList(name, source.uri).name}`,
            Suites: source.suites.join(" "),
            Components: source.components.join(" ") || undefined,
            "Signed-By": source.key ? root + pathOf(source.key) : DEBIAN_KEYRING,
            Enabled: user === "installer" || source.keep ? undefined : "no",
          };
        });
      files.set(sourceFileOf(name), formatStanzas(stanzas));
    }
    return files;
  }
}

export function sourceFileOf(name: string): string {
  return `/etc/apt/sources.list.d/${name}.sources`;
}

function formatProxy(setting: string, value: string): string {
  return ["http", "https"].map((scheme) => `Acquire::${scheme}::${setting} "${value}";\n`).join("");
}

/** The installed system cannot reach a folder of the machine that installed it. */
function isLocal(uri: string): boolean {
  return uri.startsWith("file:");
}

function readKey(key: string, path: Path, { document, path: entry }: PlanContext): Key {
  const content = isInlineKey(key) ? Buffer.from(key) : readBounded(document.hostPath(key), MAX_KEY_BYTES);
  const armoured = /-----BEGIN PGP PUBLIC KEY BLOCK-----[^]*-----END PGP PUBLIC KEY BLOCK-----/.exec(
    decodeText(content).text,
  );
  // apt finds no key among lines that a mail or a web page has padded with spaces.
  if (armoured) return { extension: "asc", content: Buffer.from(`${armoured[0].replace(/^[ \t]+|[ \t]+$/gm, "")}\n`) };
  // The first byte of a public key packet, in the old and in the new framing.
  if ([0x98, 0x99, 0x9a, 0xc6].includes(content[0] ?? 0)) return { extension: "gpg", content };
  const hint = "Export it with `gpg --export`, with or without --armor.";
  throw new InputErrors([document.problem([...entry, ...path], "this is not an OpenPGP public key", { hint })]);
}
