import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { GharialError, InputError } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import { run } from "../../base/run.js";
import { splitKernelArguments } from "../../boot/arguments.js";
import { type InstallOptions, install } from "../../install/install.js";
import { loadManifest } from "../../manifest/load.js";
import { fetchSmallFile } from "../../transfer/archive/download.js";
import { LIVE_IMAGE } from "../../transfer/live.js";
import { planZones } from "../../zone/with-host.js";

/** In the live system: the manifest that was built into its medium, with the files that this names. */
export const BUILT_IN_FOLDER = "/etc/gharial/unattended";

export interface UnattendedOptions extends Pick<InstallOptions, "log" | "signal" | "confirm"> {
  /** The last chance to say anything, since the shutdown ends this process. */
  readonly onInstalled: () => void;
}

/** The manifest in a folder that is built into a medium. */
export function manifestIn(folder: string): string | undefined {
  return ["install.yaml", "install.yml", "install.xml"].map((name) => join(folder, name)).find(existsSync);
}

/** Installs the live system's machine without a question, and then restarts it or switches it off. */
export async function installUnattended(options: UnattendedOptions): Promise<void> {
  const { log, signal } = options;
  if (!existsSync(LIVE_IMAGE)) {
    throw new GharialError("not-live", "this machine was not started from a live medium", {
      hint: "Elsewhere, use `gharial install MANIFEST --yes`.",
    });
  }
  using downloads = temporaryFolder();
  const obtain = async (location: string, index: number): Promise<string> => {
    if (!/^https?:\/\//.test(location) || !URL.canParse(location)) return location;
    const file = join(downloads.path, String(index));
    writeFileSync(file, await fetchSmallFile({ url: new URL(location), proxy: undefined }, { log, signal }));
    return file;
  };
  const source = kernelArguments("gharial.manifest").at(-1) ?? manifestIn(BUILT_IN_FOLDER);
  if (source === undefined || source === "none") {
    throw new InputError("usage", "no manifest is built in, and none is named by gharial.manifest=");
  }
  const [file = "", ...profiles] = await Promise.all([source, ...kernelArguments("gharial.profile")].map(obtain));
  const { manifest } = await loadManifest(file, { profiles });
  // The cache would be in memory, and lost with it.
  await install(file, { ...options, profiles, cache: false, restartsAfterwards: true, zones: planZones });
  options.onInstalled();
  await run("systemctl", ["--no-block", manifest.reboot ? "reboot" : "poweroff"], { log });
}

function kernelArguments(name: string): string[] {
  const words = splitKernelArguments(readFileSync("/proc/cmdline", "utf8").trim());
  return words.filter((word) => word.startsWith(`${name}=`)).map((word) => word.slice(name.length + 1));
}
