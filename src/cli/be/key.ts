import { formatTable } from "../../base/display.js";
import { InputError } from "../../base/errors.js";
import { KiB } from "../../base/size.js";
import { readTextFile } from "../../base/text.js";
import { obtainPassphrase } from "../../block/passphrase.js";
import { Keys, type KeysOptions } from "../../keys/keys.js";
import { takePassphraseOfThisBoot } from "../../keys/this-boot.js";
import { changeVolumeKey } from "../../keys/volume-key.js";
import type { Way } from "../../keys/ways.js";
import { TANG_THUMBPRINT, TANG_URL } from "../../manifest/schema/target.js";
import { keyFault } from "../../manifest/ssh-key.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print, printJson } from "../output.js";
import { createParser, parse } from "../parser.js";
import { askPassphrase, systemAccess } from "../pool-access.js";
import { showProgress } from "../progress.js";
import { withFailureLog } from "./logs.js";
import { formatRecoveryKey } from "./recovery-key.js";
import { POOL_OPTION, poolSpec } from "./shared.js";

interface ChangeFlags {
  readonly newPassphraseFile?: string;
  readonly volumeKey?: boolean;
}

const FILE_OPTION = ["--new-passphrase-file <file>", "read the new passphrase from this file, and do not ask"] as const;
const LARGEST_KEY_FILE = 64 * KiB;

export const main: CommandMain = (args, context) =>
  withFailureLog("key", context, async () => {
    const parser = createParser(context)
      .description("List and change the ways to unlock an encrypted system.")
      .option(...POOL_OPTION)
      .configureHelp({ showGlobalOptions: true });
    const options = (): KeysOptions => ({
      pool: poolSpec(parser.opts<{ root?: string }>().root),
      ...systemAccess(context),
    });
    const withKeys = async (work: (keys: Keys) => Promise<void>): Promise<void> => {
      await using keys = await Keys.open(options());
      await work(keys);
    };
    const changing = (work: (keys: Keys) => Promise<void>): Promise<void> =>
      withKeys(async (keys) => {
        await work(keys);
        print(formatWays(await keys.list()));
      });

    parser
      .command("list")
      .description("show each way, with its number")
      .option("--json", "print JSON")
      .action(({ json }: { json?: boolean }) =>
        withKeys(async (keys) => (json ? printJson(await keys.list()) : print(formatWays(await keys.list())))),
      );

    const add = parser.command("add").description("add a way").configureHelp({ showGlobalOptions: true });
    add
      .command("passphrase")
      .description("one more passphrase")
      .option(...FILE_OPTION)
      .action((flags: ChangeFlags) =>
        changing(async (keys) => keys.addPassphrase(await newPassphrase(keys, flags, context))),
      );
    add
      .command("recovery")
      .description("a recovery key, which is shown once")
      .action(() => withKeys(async (keys) => print(formatRecoveryKey(await keys.addRecoveryKey()))));
    add
      .command("tpm")
      .description("this machine's TPM, in place of any earlier one")
      .action(() => changing((keys) => keys.bind({ kind: "tpm" })));
    add
      .command("tang <url> <thumbprint>")
      .description("a Tang server, with the thumbprint that tang-show-keys prints there")
      .action((url: string, thumbprint: string) => {
        if (!TANG_URL.test(url)) throw usage(`"${url}" is no address of the form http://HOST:PORT`);
        if (!TANG_THUMBPRINT.test(thumbprint)) throw usage(`"${thumbprint}" is no thumbprint`);
        return changing((keys) => keys.bind({ kind: "tang", url: url.replace(/\/$/, ""), thumbprint }));
      });
    add
      .command("ssh [file]")
      .description("SSH, for the public keys in the file, or else for those of root and the group sudo")
      .action((file: string | undefined) => {
        const authorized = file === undefined ? undefined : readAuthorizedKeys(file);
        return changing((keys) => keys.addSsh(authorized));
      });

    parser
      .command("change [number]")
      .description("replace a passphrase")
      .option(...FILE_OPTION)
      .option("--volume-key", "keep the passphrase, and encrypt the whole pool with a key of its own")
      .action(async (number: string | undefined, flags: ChangeFlags) => {
        if (flags.volumeKey) return renew(options(), number ?? flags.newPassphraseFile, context);
        const id = number === undefined ? undefined : readNumber(number);
        await withKeys(async (keys) => {
          const recoveryKey = await keys.changePassphrase(await newPassphrase(keys, flags, context), id);
          print(recoveryKey === undefined ? "The passphrase is changed." : formatRecoveryKey(recoveryKey));
        });
      });
    parser
      .command("remove <number>")
      .description("remove a way; the last passphrase or recovery key stays")
      .action((number: string) => changing((keys) => keys.remove(readNumber(number))));
    parser
      .command("backup <file>")
      .description("save the LUKS header, without which the pool cannot be read")
      .action((file: string) =>
        withKeys(async (keys) => {
          const files = await keys.backUpHeaders(file);
          print(`Saved ${files.join(" and ")}. Today's keys will open the pool with it, even after they are removed.`);
        }),
      );
    // gharial-keys.service runs this.
    parser.command("enrol", { hidden: true }).action(async () => {
      await using keys = await Keys.open({ ...options(), passphrase: takePassphraseOfThisBoot() });
      await keys.bindPending();
    });
    await parse(parser, args);
    return 0;
  });

async function renew(options: KeysOptions, other: string | undefined, context: CommandContext): Promise<void> {
  if (other !== undefined) throw usage("--volume-key keeps the passphrase, and takes no number or file");
  let recoveryKey: string;
  {
    using _progress = showProgress(context);
    recoveryKey = await changeVolumeKey(options);
  }
  print(`The pool has a volume key of its own.\n${formatRecoveryKey(recoveryKey)}`);
}

/** `GHARIAL_PASSPHRASE_FILE` has the old one, so it must not answer for the new. */
function newPassphrase(
  keys: Keys,
  { newPassphraseFile }: ChangeFlags,
  { log, signal }: CommandContext,
): Promise<string> {
  return obtainPassphrase(keys.poolName, {
    file: newPassphraseFile ?? null,
    isNew: true,
    ask: askPassphrase,
    log,
    signal,
  });
}

function readAuthorizedKeys(file: string): string[] {
  const lines = readTextFile(file, LARGEST_KEY_FILE)
    .text.split("\n")
    .map((line) => line.trim());
  for (const [index, line] of lines.entries()) {
    const fault = /^[^#]/.test(line) ? keyFault(line) : undefined;
    if (fault)
      throw new InputError("bad-key", `the key ${fault.message}`, {
        place: { file, line: index + 1 },
        hint: fault.hint,
      });
  }
  return lines.filter((line) => /^[^#]/.test(line));
}

function formatWays(ways: readonly Way[]): string {
  return formatTable([
    ["Number", "Way", "Details"],
    ...ways.map((way) => [String(way.id), way.kind, detailsOf(way)]),
  ]).join("\n");
}

function detailsOf({ url, hostKey, authorizedKeys, token, pending, partial }: Way): string {
  const details = [
    url,
    hostKey && `host key ${hostKey}, authorized keys: ${authorizedKeys?.length}`,
    token && `a token of type ${token}`,
    pending && "is set up at the next boot",
    partial && "not on every disk of the mirror",
  ];
  return details.filter(Boolean).join("; ");
}

function readNumber(text: string): number {
  if (/^\d{1,3}$/.test(text)) return Number(text);
  throw usage(`"${text}" is not the number of a key`);
}

function usage(message: string): InputError {
  return new InputError("usage", message, { hint: "See `gharial key --help`." });
}
