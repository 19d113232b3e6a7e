import * as z from "zod";
import { DEFAULT_SUITE, SUITES } from "../../platform/index.js";
import { hostPath, listOf, proxyUrl, shaped, softwareName, url } from "./common.js";
import { ips, p5i } from "./ips.js";
import { archive, cpio, svr4 } from "./transfers.js";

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
    mirror: archiveUrl.optional().describe("By default the host's Debian mirror."),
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
