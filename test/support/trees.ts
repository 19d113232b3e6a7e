import { tool } from "./commands.js";

/** What no two installs have alike, because it holds a time, an inode's number or a log. */
const UNSTEADY = /\/(var-log\/.*|ldconfig\/aux-cache|initrd\.img-.*)$/;
const UUID = /[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g;

const DESCRIBE = `
btrfs subvolume list . | sed 's/.* path /subvolume /'
find ROOT shared -printf 'file %p %y %m %U:%G %n %l\\n'
find ROOT shared -type f ! -name fstab -print0 | xargs -0 cksum | sed -E 's/^([0-9]+ [0-9]+) (.*)/content \\1 \\2/'
getfattr -Rh -d -m '^(user|security|system)\\.' -e hex ROOT shared | tr '\\n' ' ' | sed 's/# file: /\\nattributes /g'; echo
sed 's/^/fstab /' ROOT/*/etc/fstab
mount -t tmpfs none ROOT/*/tmp && mount -t tmpfs none ROOT/*/var/tmp && mount --bind /dev ROOT/*/dev
chroot ROOT/* sh -ec 'unmkinitramfs /boot/initrd.img-* /tmp/i; cd /tmp/i; find . -type f -print0 | xargs -0 cksum' | sed 's/^/initramfs /'
`;

/** Every subvolume and file of an image's root pool, and the files in its initramfs, as other tools see them. */
export function describeImage(image: string) {
  const listing = inRootPool(image, DESCRIBE);
  const lines = listing.replace(UUID, "UUID").split("\n");
  return lines.filter((line) => !(/^(content|initramfs) /.test(line) && UNSTEADY.test(line))).sort();
}

/** The uuids of an image's file systems and datasets. */
export function identitiesOf(image: string) {
  const text = inRootPool(image, "cat ROOT/*/etc/fstab; getfattr -d -m trusted ROOT/* shared/*");
  return [...new Set(text.match(UUID))];
}

/** Runs a script at the top of the pool, which is mounted read-only. */
export function inRootPool(image: string, script: string) {
  const { partitions } = JSON.parse(tool("sfdisk", "--json", image)).partitiontable;
  const mount = `mount -o ro,subvolid=5,loop,offset=${partitions.at(-1).start * 512} "$0" /mnt; cd /mnt`;
  return tool("unshare", "--mount", "sh", "-ec", `${mount}\n${script}`, image);
}

/** Shorter to read than the two listings. */
export function differences(first: string[], second: string[]) {
  const [a, b] = [new Set(first), new Set(second)];
  return [
    ...first.filter((line) => !b.has(line)).map((line) => `- ${line}`),
    ...second.filter((line) => !a.has(line)).map((line) => `+ ${line}`),
  ];
}
