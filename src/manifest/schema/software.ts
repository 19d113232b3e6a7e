import * as z from "zod";
import { DEFAULT_SUITE, SUITES } from "../../platform/index.js";
import {
  checked,
  destination,
  hostPath,
  line,
  listOf,
  location,
  proxyUrl,
  shaped,
  softwareName,
  url,
} from "./common.js";

const pattern = shaped(/^[^\s\x00-\x1f]+$/, "a package's name or FMRI");
const word = shaped(/^[\w.*?@+-]+$/, "one word");

export const publisher = z.strictObject({
  name: shaped(/^[A-Za-z0-9][\w.-]*$/, "a publisher's name")
    .optional()
    .describe("Without one, the repository's own publishers are used."),
  origins: z.array(location).min(1),
  mirrors: listOf(location),
});

const image = {
  name: softwareName,
  image: z.enum(["create", "existing"]).optional().describe("By default an image is made if there is none."),
  destination,
  zone: z.boolean().optional().describe("It is the image of a zone."),
  partial: z.boolean().optional().describe("It is a partial image."),
  index: z.boolean().optional().describe("Build the search index at once."),
  sslKey: hostPath.optional(),
  sslCert: hostPath.optional(),
  trustAnchors: z
    .array(hostPath)
    .optional()
    .describe("PEM files of the authorities whose signatures the image trusts."),
  facets: z.record(word, z.boolean()).default({}),
  variants: z.record(word, line).default({}),
  properties: z.record(word, z.union([z.boolean(), line])).default({}),
};

const action = z.strictObject({
  action: z.enum(["install", "uninstall", "avoid", "unavoid"]).default("install"),
  names: listOf(pattern),
  reject: listOf(pattern),
});

const ips = z
  .strictObject({
    type: z.literal("ips"),
    ...image,
    origin: location.optional().describe("Short for one publisher without a name, which is searched first."),
    publishers: listOf(publisher).describe("In the order of search."),
    install: listOf(pattern),
    reject: listOf(pattern).describe("Packages that `install` must not bring in."),
    actions: listOf(action).describe("Carried out in this order, after `install`."),
  })
  .describe("IPS packages.");

const p5i = z
  .strictObject({
    type: z.literal("p5i"),
    ...image,
    origins: z.array(location).min(1).describe("The .p5i files."),
  })
  .describe("The IPS packages that .p5i files list.");

export type IpsSoftware = z.output<typeof ips>;
export type P5iSoftware = z.output<typeof p5i>;
export type Publisher = z.output<typeof publisher>;

const innerPath = checked(
  (text) => /^[^\x00-\x1f]+$/.test(text) && !text.split("/").includes(".."),
  'a path without ".."',
);

const remove = listOf(innerPath.regex(/[^./]/, "must name something inside the destination")).describe(
  "Paths in the destination that are removed afterwards.",
);

const sha256 = shaped(/^[0-9A-Fa-f]{64}$/, "64 hexadecimal digits, as `sha256sum` prints them")
  .optional()
  .describe("Of the file. It is required for a download.");

export const cpio = z
  .strictObject({
    type: z.literal("cpio"),
    name: softwareName,
    source: hostPath.optional().describe("A folder. An entry that only removes needs none."),
    destination,
    include: z.array(innerPath).optional().describe("Paths in the source. By default all of it is copied."),
    skip: listOf(innerPath).describe("Paths in the source that are left out, in which * and ? may stand."),
    remove,
    owners: z
      .enum(["auto", "root", "keep"])
      .default("auto")
      .describe("`auto` gives root what the folder's own owner has, and keeps all other owners."),
  })
  .describe("A folder of files.");

const archive = z
  .strictObject({
    type: z.literal("archive"),
    name: softwareName,
    source: location.describe("A tar or cpio archive, plain or compressed."),
    sha256,
    destination,
    remove,
    owners: z.enum(["root", "keep"]).default("keep").describe("Give the files to root, or keep their numeric owners."),
  })
  .describe("An archive of files.");

const packageName = shaped(/^[A-Za-z][\w.+-]{0,63}$/, "the name of an SVR4 package");

const svr4 = z
  .strictObject({
    type: z.literal("svr4"),
    name: softwareName,
    source: location
      .optional()
      .describe("A folder of packages, or a datastream. An entry that only removes needs none."),
    sha256,
    destination,
    install: listOf(packageName).describe('"all" is every package of the source.'),
    response: hostPath
      .optional()
      .describe(
        "Answers in place of `request` scripts, as for `pkgadd -r`: a file, or a folder with one for each package.",
      ),
    remove: listOf(packageName).describe("Removed afterwards."),
  })
  .describe("SVR4 packages.");

export type CpioSoftware = z.output<typeof cpio>;
export type ArchiveSoftware = z.output<typeof archive>;
export type Svr4Software = z.output<typeof svr4>;

const archiveUrl = url("http", "https", "file");
const archiveWord = shaped(/^[\w.+~/-]+$/, "one word");

const packageRequest = shaped(
  /^[A-Za-z0-9][\w+.-]*[A-Za-z0-9+](=[\w.+~:-]+|\/[\w.+~-]+)?$/,
  "a package's name, alone or as NAME=VERSION or NAME/SUITE",
);

const key = shaped(/\S/, "a path or a key").describe(
  "The OpenPGP key that signs the archive: a file, or the armoured key itself.",
);

const aptSource = z.strictObject({
  name: shaped(/^[A-Za-z0-9][\w-]*$/, 'letters, digits, "_" and "-"').describe("Names its files under /etc/apt."),
  uri: archiveUrl,
  suite: archiveWord.optional().describe('By default the system\'s suite. A flat archive has "./".'),
  components: z.array(archiveWord).min(1).default(["main"]),
  key,
  keep: z.boolean().optional().describe("Enable it in the installed system. By default, all but file: sources are."),
});

const deb = z
  .strictObject({
    type: z.literal("deb"),
    name: softwareName,
    suite: z.enum(SUITES).default(DEFAULT_SUITE),
    install: listOf(packageRequest).describe("Kernel, init, loader and file system tools are added unless named."),
    debs: listOf(hostPath.regex(/\.deb$/, "must end in .deb")).describe("Local .deb files to install."),
    recommends: z.boolean().default(false).describe("Also install recommended packages."),
    components: z.array(archiveWord).min(1).default(["main"]),
    mirror: archiveUrl.optional().describe("The Debian archive. By default the host's."),
    securityMirror: archiveUrl.optional().describe("By default the host's, unless `mirror` is given."),
    updates: z.boolean().optional().describe("Use SUITE-updates too. By default yes, unless `mirror` is given."),
    mirrorKey: key.optional(),
    proxy: proxyUrl.optional().describe("For the install and for the installed system."),
    sources: listOf(aptSource).describe("More apt sources."),
  })
  .describe("A Debian system.");

const live = z
  .strictObject({ type: z.literal("live"), name: softwareName })
  .describe("The system on the live medium that the installer runs from.");

export const software = z.discriminatedUnion("type", [deb, ips, p5i, cpio, archive, svr4, live]);

export type Software = z.output<typeof software>;
export type DebSoftware = z.output<typeof deb>;
