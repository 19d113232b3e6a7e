import { statSync } from "node:fs";
import { join } from "node:path";
import { type Command, Option } from "commander";
import { writeFileAtomic } from "../../base/files.js";
import { readBounded } from "../../base/text.js";
import { type Criteria, kindsOf, parseCriteria } from "../../netinstall/criteria.js";
import {
  contentOf,
  createEntries,
  deleteEntries,
  type EntryAddress,
  MAX_CONTENT,
  setCriteria,
  updateEntries,
} from "../../netinstall/entries.js";
import { type EntryKind, serviceNamed } from "../../netinstall/model.js";
import { usage } from "../../netinstall/services.js";
import type { Store } from "../../netinstall/store.js";
import type { CommandContext } from "../command.js";
import { print, writeRaw } from "../output.js";
import { collect } from "../parser.js";
import type { Define } from "./subcommand.js";

interface Flags {
  readonly n: string;
  readonly f: string[];
  readonly m?: string[];
  readonly p?: string[];
  readonly c?: string[];
  readonly C?: string;
  readonly a?: string[];
  readonly P?: string[];
  readonly M?: string[];
  readonly o?: string;
  readonly d?: boolean;
  readonly token?: boolean;
}

type DefineForService = (syntax: string, summary: string, action: (store: Store, flags: Flags) => unknown) => Command;

export function defineEntries(add: Define, context: CommandContext): void {
  const define: DefineForService = (syntax, summary, action) =>
    add(syntax, summary, action).requiredOption("-n <service>", "the service");
  for (const kind of ["manifest", "profile"] as const) defineKind(define, kind, context);
  const naming = (command: Command): Command =>
    command.option("-m <manifest>", "a manifest's name", collect).option("-p <profile>", "a profile's name", collect);

  const replace = define("set-criteria", "replace or add to criteria", async (store, flags) => {
    if (!(flags.a ?? flags.c ?? flags.C)) throw usage("give -c, -C or -a");
    await setCriteria(store, addressesOf(flags), await criteriaOf(flags), flags.a !== undefined);
  });
  withCriteria(naming(replace)).addOption(
    new Option("-a <criterion=value>", "add this one").argParser(collect).conflicts(["c", "C"]),
  );

  naming(
    define("export", "print manifests and profiles as they were added", (store, flags) => {
      const { o: output } = flags;
      const addresses = addressesOf(flags);
      const isFolder = output !== undefined && statSync(output, { throwIfNoEntry: false })?.isDirectory();
      if (output !== undefined && !isFolder && addresses.length > 1)
        throw usage("several files need a folder after -o");
      for (const address of addresses) {
        const content = contentOf(store, address);
        if (output !== undefined) {
          writeFileAtomic(isFolder ? join(output, address.name) : output, content, { mode: 0o600 });
          continue;
        }
        if (addresses.length > 1) writeRaw(1, Buffer.from(`\n==> ${address.kind} ${address.name} <==\n`));
        writeRaw(1, content);
      }
    }),
  ).option("-o <path>", "write to this file or folder");

  naming(
    define("validate", "check files, or what the service has", async (store, flags) => {
      const { validateContent } = await import("../../netinstall/validate.js");
      serviceNamed(store.read(), flags.n);
      const files = [
        ...(flags.M ?? []).map((file) => ["manifest", file] as const),
        ...(flags.P ?? []).map((file) => ["profile", file] as const),
      ];
      for (const [kind, file] of files) await validateContent(kind, readBounded(file, MAX_CONTENT), file);
      const stored = files.length > 0 && !(flags.m ?? flags.p) ? [] : addressesOf(flags);
      for (const address of stored) await validateContent(address.kind, contentOf(store, address), address.name);
      print("Valid");
    }),
  )
    .option("-M <file>", "a manifest's file", collect)
    .option("-P <file>", "a profile's file", collect);
}

function defineKind(define: DefineForService, kind: EntryKind, { log }: CommandContext): void {
  const letter = kind === "manifest" ? "m" : "p";
  const filesOf = ({
    n: service,
    f,
    [letter]: names = [],
  }: Flags): { service: string; kind: EntryKind; file: string; name?: string }[] => {
    if (names.length > 1 || (f.length > 1 && names.length > 0)) throw usage("a name goes with one file");
    return f.map((file) => ({ service, kind, file, name: names[0] }));
  };
  const fromFile = (command: Command): Command =>
    command
      .requiredOption("-f <file>", "in YAML or XML", collect)
      .option(`-${letter} <name>`, "its name; by default the file's", collect);

  const create = define(`create-${kind}`, `add a ${kind}`, async (store, flags) => {
    const criteria = await criteriaOf(flags);
    const wanted = filesOf(flags).map((file) => ({ ...file, criteria, isDefault: flags.d, needsToken: flags.token }));
    for (const name of await createEntries(store, wanted)) {
      print(`Created the ${kind} ${name}`);
      if (kind === "manifest" && !flags.d && kindsOf(criteria).length === 0)
        log.warning("it has no criteria and is not the default, so no client gets it");
    }
  });
  withCriteria(fromFile(create));
  if (kind === "manifest") create.option("-d", "make it the default, for every client that matches no other");
  else create.option("--token", "give it only to clients that present their token");
  fromFile(
    define(`update-${kind}`, `replace a ${kind}'s content`, async (store, flags) => {
      for (const name of await updateEntries(store, filesOf(flags))) print(`Updated the ${kind} ${name}`);
    }),
  );
  define(`delete-${kind}`, `delete a ${kind}`, async (store, flags) => {
    await deleteEntries(store, addressesOf(flags));
  }).requiredOption(`-${letter} <name>`, "its name", collect);
}

function withCriteria(command: Command): Command {
  return command
    .option("-c <criterion=value>", "such as mac=LOW-HIGH, mem=2048-unbounded or hostname='a b'", collect)
    .addOption(new Option("-C <file>", "read the criteria from an XML file").conflicts("c"));
}

async function criteriaOf({ a, c, C }: Flags): Promise<Criteria> {
  return C === undefined
    ? parseCriteria(a ?? c ?? [])
    : (await import("../../netinstall/criteria-file.js")).readCriteriaFile(C);
}

function addressesOf({ n: service, m = [], p = [] }: Flags): EntryAddress[] {
  if (m.length + p.length === 0) throw usage("name a manifest with -m, or a profile with -p");
  return [
    ...m.map((name) => ({ service, kind: "manifest", name }) as const),
    ...p.map((name) => ({ service, kind: "profile", name }) as const),
  ];
}
