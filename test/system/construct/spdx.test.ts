// The bill of materials, as SPDX's own validator judges it. `.ci/spdx` installs that.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { findTool } from "../../../src/base/run.js";
import { Tree } from "../../../src/base/tree.js";
import { billOfMaterials, debianComponents } from "../../../src/construct/packages.js";
import { put } from "../../ips/fixtures.js";
import { scratch, tool } from "../../support/commands.js";
import { writeTree } from "../../support/debs.js";

beforeEach(({ skip }) => skip(!findTool("pyspdxtools"), "needs pyspdxtools, from spdx-tools"));

/** What vendors' packages have, and Debian's do not. */
const UNUSUAL = [
  "Package: bare\nVersion: 1",
  "Package: g++-x\nVersion: 1:2.0~rc1+b1\nMaintainer: support@example.org\nHomepage: www.example.org",
  "Package: empty\nVersion: 1\nMaintainer:\nHomepage:\nDescription:",
  "Package: two\nVersion: 1\nMaintainer: Tools (a team) <a@example.org>, Others <b@example.org>\nHomepage: <insert the upstream URL, if relevant>",
  "Package: nameless\nVersion: 1\nMaintainer: <a@example.org>\nHomepage: http://localhost:8080/",
  "Package: both\nVersion: 1\nArchitecture: amd64",
  "Package: both\nVersion: 1\nArchitecture: i386",
].map((stanza) => `${stanza}\nStatus: install ok installed\n`);

/** Throws what the validator finds. */
const validate = (document: object) =>
  tool("pyspdxtools", "--infile", put(join(scratch(), "a.spdx.json"), JSON.stringify(document)));

function billFor(stanzas: string[]) {
  const system = new Tree(writeTree(scratch(), { "var/lib/dpkg/status": stanzas.join("\n\n") }));
  return billOfMaterials("box", new Date(0), debianComponents(system));
}

test("the bill for Debian's own packages is valid, and the validator can tell", () => {
  // The validator's time grows with the square of the count.
  const bill = billFor(readFileSync("/var/lib/dpkg/status", "utf8").split("\n\n").slice(0, 200));
  expect(bill.packages.length).toBeGreaterThan(50);
  validate(bill);
  expect(() => validate({ ...bill, packages: bill.packages.slice(0, -1) })).toThrow("did not find the referenced");
});

test("the bill for packages with unusual fields is valid", () => {
  const bill = billFor(UNUSUAL);
  expect(bill.packages).toHaveLength(1 + UNUSUAL.length);
  validate(bill);
});
