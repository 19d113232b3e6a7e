import type { Architecture } from "../platform/model.js";

export interface MenuEntry {
  /** The uuid of its boot environment, with more after a `+` if it is not that one's main entry. */
  readonly id: string;
  readonly title: string;
  /** The names of files in the boot pool's store. */
  readonly kernel: string;
  readonly initramfs: string;
  readonly arguments: readonly string[];
  /** Added when the entry boots on trial. */
  readonly trialArguments: readonly string[];
}

export const STORE = "kernels";

/** Changes only with the disks. It reads the state, and then whichever menu that names. */
export function formatMainScript(replicas: readonly string[]): string {
  return `# Written by Gharial. Use beadm and bootadm to change the menu.
${replicas.length > 1 ? chooseReplica(replicas) : ""}
set gharial_menu=a
set gharial_timeout=10
load_env gharial_menu gharial_timeout gharial_default gharial_once gharial_trial
source "$prefix/menu-$gharial_menu.cfg"
`;
}

function chooseReplica(uuids: readonly string[]): string {
  return `
# Whichever disk of the mirror the firmware started, go by the same one: the first that has missed no change.
set newest=0
set chosen=
for uuid in ${uuids.join(" ")}; do
  if search --no-floppy --fs-uuid --set=found "$uuid"; then
    set gharial_generation=0
    load_env --file "($found)/grub/grubenv" gharial_generation
    if [ "$gharial_generation" -gt "$newest" ]; then
      set newest="$gharial_generation"
      set chosen="$found"
    fi
  fi
done
if [ -n "$chosen" ]; then
  set root="$chosen"
  set prefix="($chosen)/grub"
fi
`;
}

/** Shows GRUB on the screen and the first serial port, and sets `$consoles` so that Linux does the same. */
export function consoleScript({ serialConsole }: Architecture): string {
  return `# Linux cannot start init on a serial console that is not there.
set consoles="console=tty0"
if serial --unit=0 --speed=115200; then
  set consoles="console=tty0 console=${serialConsole},115200"
  terminal_input --append serial
  terminal_output --append serial
  # UEFI may copy its own console to the serial port, so we draw on the screen ourselves.
  if [ "$grub_platform" = efi ]; then
    if loadfont unicode; then
      terminal_output --remove console
      terminal_output --append gfxterm
    fi
  fi
fi
`;
}

const HEADING = "# Written by Gharial. Use beadm and bootadm to change the menu.\n";
const PREAMBLE = `set timeout="$gharial_timeout"
set default="be-$gharial_default"

# An entry boots once only if we could note that it has had its turn.
if [ -n "$gharial_once" ]; then
  set once="$gharial_once"
  set gharial_once=
  if save_env gharial_once; then
    set default="be-$once"
    if [ "$once" = "$gharial_trial" ]; then
      set trial="$once"
    fi
    # A menu that waits for ever would keep an unattended machine down.
    if [ "$timeout" = -1 ]; then
      set timeout=10
    fi
  fi
fi

# Takes the id, the kernel, the initramfs and the kernel's arguments.
function boot_environment {
  set id="$1"
  set kernel="/${STORE}/$2"
  set initramfs="/${STORE}/$3"
  shift 3
  if linux "$kernel" $consoles "$@"; then
    if initrd "$initramfs"; then
      boot
    fi
  fi
  if [ "$id" = "$once" ]; then
    echo "This entry does not load. Restarting with the default one."
    sleep 3
    reboot
  fi
}
`;

export function formatMenu(entries: readonly MenuEntry[], architecture: Architecture): string {
  return [HEADING, consoleScript(architecture), PREAMBLE, ...entries.map(formatEntry)].join("\n");
}

function formatEntry({ id, title, kernel, initramfs, arguments: args, trialArguments }: MenuEntry): string {
  const boot = (words: readonly string[]): string =>
    `boot_environment ${[id, kernel, initramfs, ...words].map(grubQuote).join(" ")}`;
  // The kernel hands everything after `--` to init.
  const forKernel = args.includes("--") ? args.indexOf("--") : args.length;
  const body =
    trialArguments.length === 0
      ? [boot(args)]
      : [
          `if [ "$trial" = ${grubQuote(id)} ]; then`,
          `  ${boot(args.toSpliced(forKernel, 0, ...trialArguments))}`,
          "else",
          `  ${boot(args)}`,
          "fi",
        ];
  // GRUB would take a title that starts with a dash for an option.
  const heading = `menuentry ${grubQuote(title.replace(/^-/, " -"))} --id ${grubQuote(`be-${id}`)} {`;
  return [heading, ...body.map((line) => `  ${line}`), "}\n"].join("\n");
}

/** One word of a GRUB script, whatever `text` holds. */
export function grubQuote(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}
