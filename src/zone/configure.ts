import { isDeepStrictEqual } from "node:util";
import { GharialError } from "../base/errors.js";
import { required } from "../base/parse.js";
import { type EditorContext, ZoneEditor } from "./config/editor.js";
import { settingOf, type ZoneConfig, zonepathOf } from "./config/model.js";
import { invalid } from "./config/schema.js";
import { type Command, parseCommands } from "./config/syntax.js";
import { checkZoneName } from "./config/values.js";
import { readDetached } from "./detached.js";
import type { ZoneHost } from "./host.js";

/** One run of zonecfg on one zone. Nothing is stored before `save`. */
export class ConfigSession {
  readonly editor: ZoneEditor;
  #stored: ZoneConfig | undefined;

  constructor(
    private readonly host: ZoneHost,
    name: string,
    confirm: EditorContext["confirm"] = refuseToAsk,
  ) {
    checkZoneName(name);
    this.#stored = host.store.find(name)?.config;
    this.editor = new ZoneEditor(name, this.#stored, {
      confirm,
      otherZone: (other) => host.store.find(other)?.config,
      detachedZone: (zonepath) => readDetached(zonepath).config,
      checkChange: (config) => this.#checkChange(config),
    });
  }

  /** Stores what was last committed. */
  async save(): Promise<void> {
    const before = this.#stored;
    const after = this.editor.committed;
    if (before === after) return;
    const { store } = this.host;
    const { name } = required(before ?? after, "the configuration");
    using _lock = await this.host.lock(name);
    const present = store.find(name);
    if (!isDeepStrictEqual(present?.config, before)) {
      throw new GharialError("busy", "another command has changed the configuration meanwhile, so nothing was stored");
    }
    this.#checkChange(after);
    if (after && before && after.name !== name) store.rename(name, after.name);
    if (after) store.write({ config: after, installation: present?.installation });
    else store.remove(name);
    this.#stored = after;
  }

  #checkChange(config: ZoneConfig | undefined): void {
    const before = this.#stored && this.host.store.find(this.#stored.name);
    if (config && config.name !== this.#stored?.name && this.host.store.find(config.name)) {
      throw invalid(`there is a zone "${config.name}" already`);
    }
    if (!before?.installation) return;
    const state = this.host.stateOf(before);
    const refuse = (what: string, hint: string): GharialError =>
      new GharialError("wrong-state", `${what} is not allowed while the zone is ${state}`, { hint });
    if (!config) throw refuse("deleting or overwriting the configuration", "Uninstall or detach the zone first.");
    if (zonepathOf(config) !== zonepathOf(before.config)) throw refuse("changing the zonepath", "Use `zoneadm move`.");
    if (settingOf(config, "brand") !== settingOf(before.config, "brand"))
      throw refuse("changing the brand", "Uninstall it.");
    if (config.name !== before.config.name && this.host.findActive(before.config.name))
      throw refuse("renaming", "Halt it.");
  }
}

/** Runs a whole script, whose end commits. `show` is given what its commands print. */
export async function runScript(
  editor: ZoneEditor,
  text: string,
  file: string,
  show: (line: string) => void = () => undefined,
): Promise<void> {
  const commands = parseCommands(text, file);
  const end: Command = { verb: "exit", args: [], place: commands.at(-1)?.place ?? { file } };
  for (const command of [...commands, end]) {
    if (!editor.hasExited) for (const line of await editor.execute(command)) show(line);
  }
}

/** The configuration that a script makes out of nothing. */
export async function configFromScript(name: string, text: string, file: string): Promise<ZoneConfig> {
  checkZoneName(name);
  const editor = new ZoneEditor(name, undefined, {
    confirm: refuseToAsk,
    otherZone: () => undefined,
    detachedZone: () => {
      throw invalid("create -a cannot be used here");
    },
    checkChange: () => undefined,
  });
  await runScript(editor, text, file);
  if (editor.committed) return { ...editor.committed, name };
  throw new GharialError("bad-config", "this configures no zone", { place: { file } });
}

export function refuseToAsk(question: string): never {
  throw new GharialError("needs-force", `there is no terminal on which to ask: ${question}`, { hint: "Give -F." });
}
