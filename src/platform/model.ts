// What the rest of the code may ask about a processor architecture and about a Debian release.

export type Firmware = "bios" | "uefi";

/** GRUB for one kind of firmware. */
export interface GrubPlatform {
  /** Its folder in /usr/lib/grub, and its format for `grub-mkimage`. */
  readonly name: string;
  /** Those that only this firmware needs. */
  readonly modules: readonly string[];
}

/** The two flash images of a UEFI firmware for QEMU. */
export interface UefiFirmware {
  readonly code: string;
  readonly variables: string;
}

export interface Architecture {
  /** As dpkg has it. */
  readonly name: string;
  /** As people write it. */
  readonly title: string;
  /** As `uname -m` has it. */
  readonly machine: string;
  /** As Node's `process.arch` has it. */
  readonly node: string;
  /** The folder of its libraries in /usr/lib. */
  readonly triplet: string;
  /** As `uname -p`, `uname -m` and `isainfo -n` have it on Solaris. */
  readonly solaris: { readonly cpu: string; readonly kernel: string; readonly isa: string };

  /** The package of the default kernel. */
  readonly kernel: string;
  /** The package with the headers of the smallest kernel that runs in a guest. */
  readonly guestKernelHeaders: string;
  /** The kernel's name for the first serial port. */
  readonly serialConsole: string;
  /** The GPT type by which systemd-repart finds the root partition. */
  readonly rootPartitionType: string;
  /** The filter that lets xz pack its machine code tighter. */
  readonly xzFilter: string;
  /** The kinds of program that its kernel runs, by libseccomp's names. */
  readonly seccomp: readonly string[];
  /** Calls that came with Linux 5.1 or later have one number everywhere, and so are not here. */
  readonly systemCalls: { readonly kexecFileLoad: number };

  /** What an installed system needs, so that the loader can be built from it. */
  readonly loaderPackages: readonly string[];
  /** Absent where machines have no BIOS. */
  readonly bios?: GrubPlatform;
  readonly uefi: GrubPlatform & {
    /** The file that firmware starts from EFI/BOOT when it has no entry for the disk. */
    readonly loaderName: string;
    /** Debian's signed shim. */
    readonly shim: string;
    /** Debian's other signed files, by the names under which shim looks for them in its own folder. */
    readonly besideShim: Readonly<Record<string, string>>;
  };
  /** iPXE's loaders, and each kind of firmware by dnsmasq's name and by its number in DHCP's option 93. */
  readonly pxe: {
    readonly loaders: Readonly<Record<Firmware, string>>;
    readonly clients: readonly { readonly name: string; readonly number: number; readonly firmware: Firmware }[];
  };

  readonly qemu: {
    readonly command: string;
    readonly package: string;
    /** The arguments that make the machine, and those that a machine with Secure Boot takes instead. */
    readonly machine: readonly string[];
    readonly secureMachine: readonly string[];
    /** The processor of a guest without KVM. */
    readonly emulatedCpu: string;
    /** Matches /proc/cpuinfo if KVM has hardware behind it. */
    readonly virtualization: RegExp;
    readonly uefi: {
      readonly name: string;
      readonly package: string;
      /** Where distributions keep it. */
      readonly plain: readonly UefiFirmware[];
      /** These enforce Secure Boot, with Microsoft's keys enrolled. */
      readonly secure: readonly UefiFirmware[];
    };
  };
}

export interface Release<Suite extends string = string> {
  readonly suite: Suite;
  /** What /etc/debian_version starts with. */
  readonly version: string;
  readonly title: string;
  /** Whether it has a Node that is new enough for Gharial. If not, our package carries one. */
  readonly hasNode: boolean;
  /** The version of its OpenZFS. */
  readonly openZfs: string;
  /** Packages that each system of it gets, beside apt and the essential ones. */
  readonly basePackages: readonly string[];
  /** Packages of later releases whose files it has inside other packages. */
  readonly unsplitPackages: readonly string[];
}

/** What a system is built for. */
export interface Platform<Suite extends string = string> {
  readonly release: Release<Suite>;
  readonly architecture: Architecture;
}
