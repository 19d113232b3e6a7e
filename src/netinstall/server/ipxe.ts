// The scripts that iPXE runs. All that goes into them has been checked to hold no sign of its language.
import { SERVICE_ARCHITECTURE } from "../facts.js";
import type { Route } from "./dispatcher.js";

export interface Addresses {
  /** `http://HOST:PORT`, for iPXE and the images. */
  readonly plain: string;
  readonly secure: string;
  readonly fingerprint: string;
}

const MENU_MS = 3000;
/** A failure makes BIOS and UEFI alike go on to their next device. */
const TO_DISK = "exit 1";

/** The same for all clients, so that any DHCP server can name it. */
export function entryScript({ plain }: Addresses): string {
  return script([
    "set tries:int32 0",
    ":again",
    `chain --autofree --timeout 10000 ${plain}/boot/\${netX/mac:hexhyp} ||`,
    `isset \${gharial-answered} && ${TO_DISK} ||`,
    "inc tries",
    `iseq \${tries} 6 && ${TO_DISK} ||`,
    "sleep 5",
    "goto again",
  ]);
}

export function menuScript(mac: string, route: Route | undefined, isInstalled: boolean, addresses: Addresses): string {
  const base = route?.lineage.at(-1);
  const answered = "set gharial-answered 1";
  if (!route || !base?.image)
    return script([answered, "echo No install service is enabled for this machine.", TO_DISK]);
  const files = base.imageUrl ?? `${addresses.plain}/images/${base.name}`;
  const common = [
    "initrd=initrd.img",
    // init uses the last console, and iPXE cannot tell whether there is a serial port.
    `console=${SERVICE_ARCHITECTURE.serialConsole},115200`,
    "console=tty0",
    `BOOTIF=01-${mac.replaceAll(":", "-")}`,
    ...[`gharial.root=${files}/root.squashfs`, `gharial.root-sha256=${base.image.rootSha256}`],
    ...route.lineage.toReversed().flatMap(({ bootArguments }) => bootArguments),
    ...(route.client?.bootArguments ?? []),
  ];
  const boot = (label: string, ...own: string[]): string[] => [
    `:${label}`,
    "imgfree",
    `kernel ${files}/vmlinuz ${[...common, ...own].join(" ")} && initrd ${files}/initrd.img && boot ||`,
    "sleep 5",
    "goto menu",
  ];
  const server = [`gharial.server=${addresses.secure}`, `gharial.server-sha256=${addresses.fingerprint}`];
  const asksForToken = !isInstalled && route.client?.tokenSha256 !== undefined;
  return script([
    answered,
    ":menu",
    `menu Gharial: ${route.lineage[0].name}`,
    ...(isInstalled ? [] : ["item --key i install Install this machine"]),
    ...(asksForToken ? ["item --key t token Type this machine's token, and install"] : []),
    "item --key d disk Boot from the disk",
    "item --key r rescue Rescue system, which touches no disk",
    `choose --timeout ${MENU_MS} --default ${isInstalled ? "disk" : "install"} chosen && goto \${chosen} ||`,
    ":disk",
    TO_DISK,
    ...boot("rescue", "gharial.manifest=none"),
    ...(asksForToken
      ? [":token", "echo -n Token:", "read typed && set token gharial.token=${typed} || goto menu"]
      : []),
    ...(isInstalled ? [] : boot("install", ...server, "${token}")),
  ]);
}

function script(lines: readonly string[]): string {
  return ["#!ipxe", ...lines, ""].join("\n");
}
