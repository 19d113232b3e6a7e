// How apt gets the logins of sources and of a proxy, from files that other users cannot read.
import { usersOf } from "../../base/accounts.js";
import { sha256 } from "../../base/hash.js";
import { type Login, loginOf, withEscapedLogin, withoutLogin } from "../../base/login.js";
import type { Tree } from "../../base/tree.js";

export interface AptSecrets {
  readonly authConf: string;
  /** What `auth.conf` cannot hold, by the name of its file. */
  readonly files: ReadonlyMap<string, string>;
}

export const AUTH_CONF = "/etc/apt/auth.conf.d/gharial.conf";
/** In the installed system, the logins that `auth.conf` cannot hold. Only apt's own user reads them. */
export const LOGIN_FOLDER = "/etc/apt/logins";
export const PROXY_SCRIPT = "proxy";

/** The logins of a set of URLs. */
export class Logins {
  constructor(private readonly urls: readonly string[]) {}

  /** apt takes the first entry that a request starts with. So the longest goes first, and an empty one is a stop. */
  authConf(): string {
    const entries = new Map<string, Login | undefined>();
    for (const url of this.urls) {
      const login = this.fitsAuthConf(url) ? loginOf(url) : undefined;
      entries.set(machineOf(url), entries.get(machineOf(url)) ?? login);
    }
    const guarded = [...entries].flatMap(([machine, login]) => (login ? machine : []));
    return [...entries]
      .filter(([machine]) => guarded.some((prefix) => machine.startsWith(prefix)))
      .sort(([a], [b]) => b.length - a.length)
      .map(([machine, login]) => formatEntry(machine, login))
      .join("");
  }

  /** `auth.conf` has no quoting for a space, and holds one login for each address. */
  fitsAuthConf(url: string): boolean {
    const login = loginOf(url);
    if (!login) return true;
    const isRival = (other: string): boolean =>
      machineOf(other) === machineOf(url) && JSON.stringify(loginOf(other) ?? login) !== JSON.stringify(login);
    return !/[\s\p{Cc}]/u.test(login.user + login.password) && !this.urls.some(isRival);
  }
}

/** A list of mirrors with one entry, the URL with its login. A source names the list, and so stays free of secrets. */
export function mirrorList(source: string, url: string): { name: string; content: string } {
  return {
    name: `${source}-${sha256(withoutLogin(url)).slice(0, 8)}.list`,
    content: `${withEscapedLogin(url)}\n`,
  };
}

/** For apt's `Proxy-Auto-Detect`. */
export function proxyScript(url: string): string {
  return `#!/bin/sh\ncat <<'END'\n${withEscapedLogin(url)}\nEND\n`;
}

export function writeLogins(system: Tree, { authConf, files }: AptSecrets): void {
  if (authConf !== "") system.write(AUTH_CONF, authConf, { mode: 0o600 });
  if (files.size === 0) return;
  const owner = { uid: usersOf(system).find(({ name }) => name === "_apt")?.id ?? 0, gid: 0 };
  for (const [name, content] of files) {
    system.write(`${LOGIN_FOLDER}/${name}`, content, { mode: name === PROXY_SCRIPT ? 0o500 : 0o400, owner });
  }
}

/** With the last slash, `/debian` does not match `/debian-extra`, nor a host all of its ports. */
function machineOf(url: string): string {
  // apt compares an IPv6 address without its brackets.
  return withoutLogin(url)
    .replace(/:\/\/\[([^\]]*)\]/, "://$1")
    .replace(/\/?$/, "/");
}

function formatEntry(machine: string, login: Login | undefined): string {
  const user = login?.user ? ` login ${login.user}` : "";
  const password = login?.password ? ` password ${login.password}` : "";
  return `machine ${machine}${user}${password}\n`;
}
