import * as z from "zod";
import { checked, destination, hostPath, listOf, location, shaped, softwareName } from "./common.js";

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

export const archive = z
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

export const svr4 = z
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
