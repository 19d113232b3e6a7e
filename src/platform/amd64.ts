import type { Architecture } from "./model.js";

export const AMD64: Architecture = {
  name: "amd64",
  title: "x86-64",
  machine: "x86_64",
  node: "x64",
  triplet: "x86_64-linux-gnu",
  solaris: { cpu: "i386", kernel: "i86pc", isa: "amd64" },

  kernel: "linux-image-amd64",
  guestKernelHeaders: "linux-headers-cloud-amd64",
  serialConsole: "ttyS0",
  rootPartitionType: "4f68bce3-e8cd-4db1-96e7-fbcaf984b709",
  xzFilter: "x86",
  seccomp: ["SCMP_ARCH_X86_64", "SCMP_ARCH_X86"],
  systemCalls: { kexecFileLoad: 320 },

  loaderPackages: [
    "grub-common",
    "grub-pc-bin",
    "grub-efi-amd64-bin",
    "grub-efi-amd64-signed",
    "shim-signed",
    "efibootmgr",
  ],
  bios: { name: "i386-pc", modules: ["biosdisk"] },
  uefi: {
    name: "x86_64-efi",
    modules: ["efi_gop", "gfxterm", "font", "fat", "chain"],
    loaderName: "BOOTX64.EFI",
    shim: "/usr/lib/shim/shimx64.efi.signed",
    besideShim: {
      "grubx64.efi": "/usr/lib/grub/x86_64-efi-signed/grubx64.efi.signed",
      "mmx64.efi": "/usr/lib/shim/mmx64.efi.signed",
    },
  },
  pxe: {
    loaders: { bios: "undionly.kpxe", uefi: "snponly.efi" },
    clients: [
      { name: "x86PC", number: 0, firmware: "bios" },
      { name: "X86-64_EFI", number: 7, firmware: "uefi" },
      { name: "BC_EFI", number: 9, firmware: "uefi" },
    ],
  },

  qemu: {
    command: "qemu-system-x86_64",
    package: "qemu-system-x86",
    machine: ["-machine", "q35", "-vga", "std"],
    secureMachine: ["-machine", "q35,smm=on", "-vga", "std", "-global", "driver=cfi.pflash01,property=secure,value=on"],
    // Five-level paging and nested virtualisation only slow an emulated processor down.
    // So do fast string moves, for which a guest copies memory a byte at a time.
    emulatedCpu: "max,la57=off,erms=off,fsrm=off,svm=off",
    virtualization: /^flags\s*:.* (vmx|svm)( |$)/m,
    uefi: {
      name: "OVMF",
      package: "ovmf",
      // For Debian and Ubuntu, Fedora and Arch.
      plain: [
        { code: "/usr/share/OVMF/OVMF_CODE_4M.fd", variables: "/usr/share/OVMF/OVMF_VARS_4M.fd" },
        { code: "/usr/share/OVMF/OVMF_CODE.fd", variables: "/usr/share/OVMF/OVMF_VARS.fd" },
        { code: "/usr/share/edk2/x64/OVMF_CODE.4m.fd", variables: "/usr/share/edk2/x64/OVMF_VARS.4m.fd" },
      ],
      secure: [
        { code: "/usr/share/OVMF/OVMF_CODE_4M.ms.fd", variables: "/usr/share/OVMF/OVMF_VARS_4M.ms.fd" },
        { code: "/usr/share/OVMF/OVMF_CODE.secboot.fd", variables: "/usr/share/OVMF/OVMF_VARS.secboot.fd" },
      ],
    },
  },
};
