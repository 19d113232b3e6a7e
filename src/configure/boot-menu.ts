import { splitKernelArguments } from "../boot/arguments.js";
import type { Manifest } from "../manifest/schema/manifest.js";

export interface MenuSettings {
  readonly kernelArguments: readonly string[];
  readonly description: string | undefined;
  readonly timeout: number | undefined;
  readonly extraEntries: readonly { titleSuffix: string; kernelArguments: string[]; at: "start" | "end" }[] | undefined;
}

/** The entry that is marked as the default becomes the boot environment's own, so that updates inherit it. */
export function menuSettings({ name, system, boot }: Manifest): MenuSettings {
  const chosen = boot.entries.findLast((entry) => entry.default);
  const given = [...system.kernelArguments, ...(chosen?.kernelArguments ?? [])].flatMap(splitKernelArguments);
  // udev would otherwise rename the interface that the manifest means.
  const needsKernelNames =
    system.network.interfaces.some((one) => one.name?.match(/^eth\d+$/)) &&
    !given.some((word) => word.startsWith("net.ifnames="));
  const others = boot.entries
    .filter((entry) => entry !== chosen)
    .map(({ titleSuffix, kernelArguments, at }) => ({
      titleSuffix,
      kernelArguments: kernelArguments.flatMap(splitKernelArguments),
      at,
    }));
  return {
    kernelArguments: needsKernelNames ? [...given, "net.ifnames=0"] : given,
    description: chosen ? `${boot.title ?? name} ${chosen.titleSuffix}` : boot.title,
    timeout: boot.timeout,
    extraEntries: others.length > 0 ? others : undefined,
  };
}
