// A parser's entry is a sound sample, or what makes one, and a function that reads it from a file.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { temporaryFolder } from "../../../src/base/files.js";
import { scratch, tool } from "../../support/commands.js";
import { writeTree } from "../../support/debs.js";

export const text = (parse) => (file) => parse(readFileSync(file, "utf8"), file);

/** Not `scratch`, whose folders would pile up until the last round. */
export async function inNewFolder(use: (folder: string) => Promise<unknown>) {
  using folder = temporaryFolder();
  await use(folder.path);
}

/** Of one SVR4 package. */
export function datastream() {
  const folder = writeTree(scratch(), {
    "app/pkginfo": 'PKG=app\nNAME="An app"\nBASEDIR=/opt\nVERSION=1\n',
    "app/pkgmap": ": 1 10\n1 d none bin 0755 root root\n1 f none bin/a 0755 root root 3 322 1\n1 s none b=bin/a\n",
    "app/reloc/bin/a": "one",
  });
  const script = `cd "$0"; {
    printf '# PaCkAgE DaTaStReAm\\napp 1 10\\n# end of header\\n' | dd conv=sync iflag=fullblock status=none
    ls app/pkginfo app/pkgmap | cpio --quiet -o -H odc
    cd app; find * | sort | cpio --quiet -o -H newc
  } >out`;
  tool("sh", "-ec", script, folder);
  return readFileSync(join(folder, "out"));
}
