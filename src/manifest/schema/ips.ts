import * as z from "zod";
import { destination, hostPath, line, listOf, location, shaped, softwareName } from "./common.js";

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

export const ips = z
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

export const p5i = z
  .strictObject({
    type: z.literal("p5i"),
    ...image,
    origins: z.array(location).min(1).describe("The .p5i files."),
  })
  .describe("The IPS packages that .p5i files list.");

export type IpsSoftware = z.output<typeof ips>;
export type P5iSoftware = z.output<typeof p5i>;
export type Publisher = z.output<typeof publisher>;
