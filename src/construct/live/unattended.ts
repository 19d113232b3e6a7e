import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { GharialError, InputError } from "../../base/errors.js";
import { temporaryFolder } from "../../base/files.js";
import { bootArguments } from "../../boot/arguments.js";
import { type InstallOptions, install } from "../../install/install.js";
import { loadManifest } from "../../manifest/load.js";
import { fetchSmallFile } from "../../transfer/archive/source.js";
import { LIVE_IMAGE } from "../../transfer/live.js";
import { planZones } from "../../zone/with-host.js";

/** In the live system: the manifest that was built into its medium, with the files that this names. */
export const BUILT_IN_FOLDER = "/etc/gharial/unattended";

/** The manifest in a folder that is built into a medium. */
export function manifestIn(folder: string): string | undefined {
  return ["install.yaml", "install.yml", "install.xml"].map((name) => join(folder, name)).find(existsSync);
}

export function requireLive(): void {
  if (!existsSync(LIVE_IMAGE)) {
    throw new GharialError("not-live", "this machine was not started from a live medium", {
      hint: "Elsewhere, use `gharial install MANIFEST --yes`.",
    });
  }
}

/** Installs the live system's machine without a question. Returns whether the manifest asks for a reboot. */
export async function installUnattended(options: InstallOptions): Promise<boolean> {
  const { log, signal } = options;
  using downloads = temporaryFolder();
  const obtain = async (location: string, index: number): Promise<string> => {
    if (!/^https?:\/\//.test(location) || !URL.canParse(location)) return location;
    const file = join(downloads.path, String(index));
    writeFileSync(file, await fetchSmallFile({ url: new URL(location), proxy: undefined }, { log, signal }));
    return file;
  };
  const source = bootArguments("gharial.manifest").at(-1) ?? manifestIn(BUILT_IN_FOLDER);
  if (source === undefined || source === "none") {
    throw new InputError("usage", "no manifest is built in, and none is named by gharial.manifest=");
  }
  const profileSources = bootArguments("gharial.profile");
  const [file, ...profiles] = await Promise.all([
    obtain(source, 0),
    ...profileSources.map((one, index) => obtain(one, index + 1)),
  ]);
  const { manifest } = await loadManifest(file, { profiles });
  await install(file, { ...options, profiles, restartsAfterwards: true, zones: planZones });
  return manifest.reboot ?? false;
}
