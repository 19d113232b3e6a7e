/** What an installed system needs, so that the loader can be built from it. */
export const LOADER_PACKAGES: readonly string[] = [
  "grub-common",
  "grub-pc-bin",
  "grub-efi-amd64-bin",
  "grub-efi-amd64-signed",
  "shim-signed",
  "efibootmgr",
];
