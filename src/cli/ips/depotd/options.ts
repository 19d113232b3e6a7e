import { InputError, messageOf } from "../../../base/errors.js";
import { readIni } from "../../../ips/formats/ini.js";
import { Arguments, type Options } from "../arguments.js";

/** Why each of these options of the reference has nothing to act on. Giving one is a warning. */
export const NEEDLESS: Options = {
  "-s, --threads COUNT": "one thread serves all clients at once",
  "--content-root DIR": "the pages are built in",
  "--sort-file-max-size BYTES": "the search index is never sorted",
  "--writable-root DIR": "a read-only depot writes nothing",
};

export const OPTIONS: Options = {
  "-d, --inst-root DIR": "The repository; by default PKG_REPO",
  "-p, --port PORT": "80 by default, or 443 with a certificate; 0 takes any that is free",
  "-a, --address ADDRESS": "127.0.0.1 by default; 0.0.0.0 or :: serves the network",
  "--readonly": "Serve, and take no packages (the default)",
  "--writable": "Let everyone who can connect publish",
  "--mirror": "Serve only payloads",
  "--ll-mirror, --llmirror": "The same, and announce it on the local network by mDNS",
  "--image-root DIR": "Also serve the payloads that this image has downloaded",
  "--proxy-base URL": "The URL that clients use, if a reverse proxy is in front",
  "--disable-ops OPERATION[/VERSION],...": "Leave these out",
  "--ssl-cert-file FILE": "Serve HTTPS with this certificate",
  "--ssl-key-file FILE": "Its key",
  "--ssl-dialog exec:PROGRAM": "A program that prints the key's passphrase",
  "--ssl-ca-file FILE": "Admit only clients that have a certificate from this authority",
  "--log-access DESTINATION": "stdout, stderr, none (the default) or a file",
  "--log-errors DESTINATION": "The same; stderr by default",
  "--debug headers": "Write each request's headers to the log of errors",
  "-t, --socket-timeout SECONDS": "Cut off a client that is silent for so long; 60 by default",
  "--cfg FILE": "Read these options from the [pkg] section of an INI file, as inst_root = DIR",
  ...Object.fromEntries(Object.entries(NEEDLESS).map(([option, why]) => [option, `Only warns: ${why}`])),
};

/** The command line comes second, so that it wins. */
export function withConfigFile(args: Arguments): Arguments {
  const file = args.get("--cfg");
  if (file === undefined) return args;
  const section = readIni(file).get("pkg");
  if (!section) throw new InputError("bad-ini", "there is no [pkg] section", { place: { file } });
  const settings = [...section].flatMap(([name, written]) => {
    const option = `--${name.toLowerCase().replaceAll("_", "-")}`;
    const value = /^(["'])(.*?)\1\s*([#;].*)?$/.exec(written)?.[2] ?? written.replace(/\s+[#;].*/, "");
    if (/^false$/i.test(value)) return option === "--readonly" ? ["--writable"] : [];
    return value === "" || value === "[]" ? [] : [/^true$/i.test(value) ? option : `${option}=${value}`];
  });
  try {
    const merged = new Arguments(settings, OPTIONS);
    merged.given.push(...args.given);
    return merged;
  } catch (error) {
    throw new InputError("bad-ini", messageOf(error), { place: { file } });
  }
}
