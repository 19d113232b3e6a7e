import { type Command, Option } from "commander";
import { shellJoin } from "../../base/display.js";
import { GharialError } from "../../base/errors.js";
import { required } from "../../base/parse.js";
import { readTextFile, STANDARD_INPUT } from "../../base/text.js";
import { Tree } from "../../base/tree.js";
import { bootedOnTrial } from "../../update/trial/confirm.js";
import { knownZoneFailures } from "../../update/trial/known-failures.js";
import { GLOBAL_ZONE } from "../../zone/config/model.js";
import { MAX_DETACHED_SIZE } from "../../zone/detached.js";
import { runDaemon } from "../../zone/runtime/daemon.js";
import type { Verdict } from "../../zone/verify.js";
import { Zones } from "../../zone/zones.js";
import { POOL_OPTION } from "../be/shared.js";
import type { CommandContext, CommandMain } from "../command.js";
import { print } from "../output.js";
import { collect, createParser, parse } from "../parser.js";
import { showProgress } from "../progress.js";
import { askOrRefuse, type HostFlags, hostOptions, reportZoneError, usage } from "./shared.js";
import { type ListFlags, listZones } from "./zoneadm-list.js";

interface Selection extends HostFlags {
  readonly z?: string;
  readonly u?: string;
}

/** What a subcommand is given. Asking for `zone` is what makes -z needed. */
interface Call<Flags> {
  readonly zones: Zones;
  readonly named: string | undefined;
  readonly zone: string;
  /** What `-r` named. */
  readonly pool: string | undefined;
  readonly operands: string[];
  readonly flags: Flags;
}

type Define = <Flags>(syntax: string, summary: string, action: (call: Call<Flags>) => unknown) => Command;

const BOOT_OPTIONS = "[options...]";

export const main: CommandMain = async (args, context) => {
  const parser = createParser(context)
    .description("Administer zones. Boot options follow --, and are -s, -i INIT, -m OPTIONS or systemd's own.")
    .option("-z <zone>", "the zone's name")
    .option("-u <uuid>", "its uuid, which wins over -z if a zone has it")
    .option("-R <root>", "list or mark the zones of the system that is mounted there")
    .option(...POOL_OPTION)
    .enablePositionalOptions();
  let named: string | undefined;

  const define: Define = (syntax, summary, action) => {
    const command = parser.command(syntax).description(summary);
    // `-r` may stand before the subcommand or after it, but after `shutdown` it means a restart.
    command.option(command.name() === "shutdown" ? "--root <pool>" : POOL_OPTION[0], POOL_OPTION[1]);
    return command.action(async () => {
      const before = parser.opts<Selection>();
      const selection = { ...before, root: command.opts<HostFlags>().root ?? before.root };
      if (selection.R !== undefined && !["list", "mark"].includes(command.name()))
        throw usage("-R goes only with list and mark");
      await using zones = await Zones.open(hostOptions(context, selection));
      named = choose(zones, selection);
      await action({
        zones,
        named,
        pool: selection.root,
        operands: command.args,
        flags: command.opts<never>(),
        get zone(): string {
          if (named === undefined) throw usage("name the zone with -z");
          if (named === GLOBAL_ZONE)
            throw new GharialError("global-zone", `${command.name()} is not for the global zone`);
          return named;
        },
      });
    });
  };
  defineStates(define, context);
  defineInstalls(define, context);
  parser.command("daemon", { hidden: true }).action(() => runDaemon(hostOptions(context, parser.opts())));
  try {
    await parse(parser, args);
    return 0;
  } catch (error) {
    return reportZoneError(error, named, context);
  }
};

function choose(zones: Zones, { z, u }: Selection): string | undefined {
  const match = u ? zones.list().find(({ uuid }) => uuid === u.toLowerCase()) : undefined;
  if (u && !match && z === undefined) throw new GharialError("no-such-zone", `no zone has the uuid ${u}`);
  return match?.name ?? z;
}

function defineStates(define: Define, context: CommandContext): void {
  define<ListFlags>("list", "list the running zones, or the one that is named", ({ zones, named, flags }) =>
    listZones(zones, named, flags),
  )
    .option("-i", "also the installed ones")
    .option("-c", "all that are configured")
    .addOption(new Option("-p", "print id:name:state:zonepath:uuid:brand:ip-type").conflicts(["v", "json"]))
    .addOption(new Option("-v", "print a table").conflicts("json"))
    .option("--json", "print JSON");
  define("verify", "check that this machine can run the zone", async ({ zones, zone }) =>
    report(await zones.verify(zone), context),
  );
  define("ready", "prepare the zone, and start no process in it", ({ zones, zone }) => zones.ready(zone));
  define(`boot ${BOOT_OPTIONS}`, "start the zone", ({ zones, zone, operands }) => zones.boot(zone, operands));
  define("halt", "end it at once", ({ zones, zone }) => zones.halt(zone));
  define(`reboot ${BOOT_OPTIONS}`, "halt it and boot it", ({ zones, zone, operands }) => zones.reboot(zone, operands));
  define<{ r?: boolean }>(`shutdown ${BOOT_OPTIONS}`, "stop it in good order", ({ zones, zone, operands, flags }) => {
    if (operands.length > 0 && !flags.r) throw usage("boot options need -r");
    return zones.shutdown(zone, { restart: flags.r, bootOptions: operands });
  }).option("-r", "and boot it again");
  define("autoboot", "boot the zones that have autoboot set, as the host does when it starts", ({ zones }) =>
    autoboot(zones, context),
  );
}

function defineInstalls(define: Define, context: CommandContext): void {
  define<{ x?: string; manifest?: string; profile?: string[] }>(
    "install",
    "install Debian in the zone",
    async ({ zones, zone, pool, flags }) => {
      {
        using _progress = showProgress(context);
        await zones.install(zone, {
          manifest: flags.manifest,
          profiles: flags.profile,
          noDataset: flags.x !== undefined,
        });
      }
      const boot = ["zoneadm", ...(pool === undefined ? [] : ["-r", pool]), "-z", zone, "boot"];
      print(`Installed ${zone}. Boot it with: ${shellJoin(boot)}`);
    },
  )
    .option("-m, --manifest <file>", "its software and settings; by default the least system")
    .option("-c, --profile <file>", "settings to lay over those", collect)
    .addOption(new Option("-x <what>", "keep it in a plain folder").choices(["nodataset"]));
  define<{ m?: string; s?: string }>(
    "clone <source>",
    "install it as a clone of a halted zone",
    ({ zones, zone, operands, flags }) =>
      zones.clone(zone, required(operands[0], "the operand"), { copy: flags.m !== undefined, snapshot: flags.s }),
  )
    .addOption(new Option("-m <method>", "copy the files, and share none").choices(["copy"]))
    .option("-s <snapshot>", "start from this snapshot of the source");
  define<{ F?: boolean }>("uninstall", "destroy its files", async ({ zones, zone, flags }) => {
    zones.config(zone);
    if (flags.F ?? (await askOrRefuse(`Uninstall ${zone}? This cannot be undone.`, context)))
      await zones.uninstall(zone);
  }).option("-F", "do not ask");
  define("move <zonepath>", "give it another zonepath", ({ zones, zone, operands }) =>
    zones.move(zone, required(operands[0], "the operand")),
  );
  define("mark <state>", "`mark incomplete` leaves it fit only to be uninstalled", ({ zones, zone, operands }) => {
    if (operands[0] !== "incomplete") throw usage("a zone can only be marked incomplete");
    return zones.markIncomplete(zone);
  });
  define<{ n?: boolean }>(
    "detach",
    "turn it into a folder that another host can attach",
    async ({ zones, zone, flags }) => {
      const description = await zones.detach(zone, { dryRun: flags.n });
      if (flags.n) print(description.trimEnd());
    },
  ).option("-n", "only print what `attach -n` reads");
  define<{ F?: boolean; u?: boolean; n?: string }>(
    "attach",
    "take on the detached zone in its zonepath",
    async (call) => {
      const { F, u, n } = call.flags;
      if (n === undefined) return call.zones.attach(call.zone, { force: F, update: u });
      const { text } = readTextFile(n === "-" ? STANDARD_INPUT : n, MAX_DETACHED_SIZE);
      report(await call.zones.dryRunAttach(text, n), context);
    },
  )
    .option("-F", "as it is, without comparing its packages with the host's")
    .option("-u", "update its packages to the host's versions")
    .addOption(
      new Option("-n <file>", "only check what `detach -n` printed; - is standard input").conflicts(["F", "u"]),
    );
}

function report({ errors, warnings }: Verdict, { log }: CommandContext): void {
  for (const warning of warnings) log.warning(warning);
  if (errors.length > 0) throw new GharialError("zone-unfit", errors.join("\n"));
}

/** One zone that fails does not hold up the others. In a trial boot each must also pass its checks. */
async function autoboot(zones: Zones, context: CommandContext): Promise<void> {
  const due = zones.list().filter(({ autoboot: isSet, state }) => isSet && ["installed", "ready"].includes(state));
  const failed = new Set<string>();
  const forEach = async (step: (name: string) => Promise<void>): Promise<void> => {
    for (const { name } of due.filter((zone) => !failed.has(zone.name))) {
      await step(name).catch((error: unknown) => {
        context.signal.throwIfAborted();
        reportZoneError(error, name, context);
        failed.add(name);
      });
    }
  };
  await forEach((name) => zones.boot(name));
  if (bootedOnTrial()) {
    const { down, units } = knownZoneFailures(new Tree("/"));
    await forEach(async (name) => {
      await zones.checkHealth(name);
      const fresh = units ? (await zones.failedUnits(name)).filter((unit) => !units[name]?.includes(unit)) : [];
      if (fresh.length > 0) throw new GharialError("zone-failed", `these units have failed: ${fresh.join(", ")}`);
    });
    for (const name of down) failed.delete(name);
  }
  if (failed.size > 0) throw new GharialError("zone-failed", `these zones did not start: ${[...failed].join(", ")}`);
}
