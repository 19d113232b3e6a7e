import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { InputError, InputErrors } from "../../src/base/errors.js";
import { Tree } from "../../src/base/tree.js";
import { nodeAt } from "../../src/be/files.js";
import { Classifier } from "../../src/update/kinds/classifier.js";
import { parseOverrides } from "../../src/update/kinds/overrides.js";
import { gharial, scratch, skipUnlessRoot } from "../support/commands.js";
import { systemImage, writeFiles } from "../support/pools.js";

const SHOP = {
  "var/lib/dpkg/status": `Package: shop\nStatus: install ok installed\nVersion: 1\nConffiles:\n /opt/shop/conf ${"0".repeat(32)}\n`,
  "var/lib/dpkg/info/shop.list":
    "/.\n/usr\n/usr/bin\n/usr/bin/shop\n/opt/shop\n/opt/shop/conf\n/var/lib/shop\n/var/lib/shop/README\n",
  "var/lib/shop/README": "",
};

function classifierOf(files: Record<string, string | Buffer> = {}) {
  const root = scratch();
  writeFiles(root, { ...SHOP, ...files });
  const classifier = new Classifier([new Tree(root)]);
  return { classifier, classify: (path: string) => classifier.classify(path, nodeAt(root, path)) };
}

test.each([
  ["/usr/bin/shop", "software", "shop owns it"],
  ["/var/lib/shop/README", "software", "shop owns it"],
  ["/var/lib/dpkg/status", "software", "package database"],
  ["/boot/initrd.img-6.1.0-1", "software", "generate"],
  ["/usr/lib/python3/__pycache__/a.pyc", "software", "generate"],
  ["/etc/anything", "settings", "/etc"],
  ["/opt/shop/conf", "settings", "configuration file of shop"],
  ["/var/lib/dpkg/statoverride", "settings", "choices"],
  ["/var/cache/debconf/config.dat", "settings", "choices"],
  ["/var/lib/php/modules/8.4/fpm/enabled_by_admin/gd", "settings", "choices"],
  ["/var/lib/php/sessions/sess_1", "data", "no package"],
  ["/var/lib/shop", "data", "only makes the folder"],
  ["/var/lib/shop/orders", "data", "no package"],
  ["/var/cache/acme/key", "data", "no package"],
  ["/usr/local/bin/tool", "data", "no package"],
  ["/orders", "data", "no package"],
])("%s is %s", (path, kind, reason) => {
  expect(classifierOf().classify(path)).toMatchObject({ kind, reason: expect.stringContaining(reason) });
});

test("what a search may pass over is data, with all beneath it", () => {
  const { classifier } = classifierOf();
  const name = fc.constantFrom(
    "usr",
    "var",
    "lib",
    "cache",
    "shop",
    "bin",
    "etc",
    "opt",
    "conf",
    "dpkg",
    "README",
    "x",
  );
  fc.assert(
    fc.property(fc.array(name, { minLength: 1, maxLength: 3 }), fc.array(name, { maxLength: 3 }), (top, rest) => {
      fc.pre(classifier.isAllData(`/${top.join("/")}`));
      expect(classifier.kindOf(`/${[...top, ...rest].join("/")}`)).toBe("data");
    }),
    { seed: 1, numRuns: 2000 },
  );
});

describe("paths.conf", () => {
  const TEXT = "version 1\nsoftware /opt/app # ours\ndata /opt/app/uploads/\nservice shop /mnt/my tables\n";

  test.each([
    ["as it is", Buffer.from(TEXT)],
    ["with a BOM and CRLF", Buffer.from(`\uFEFF${TEXT.replaceAll("\n", "\r\n")}`)],
    ["in UTF-16", Buffer.from(`\uFEFF${TEXT}`, "utf16le")],
    ["with capitals and tabs", Buffer.from(TEXT.replace("software ", "Software\t"))],
  ])("%s overrides the rest, and the longest path wins", (_, content) => {
    const { classifier, classify } = classifierOf({ "etc/gharial/paths.conf": content });
    expect(classify("/opt/app/run")).toMatchObject({ kind: "software", reason: "/etc/gharial/paths.conf:2 says so" });
    expect(classify("/opt/app/uploads/1").kind).toBe("data");
    expect(classifier.dataFolderOf("/mnt/my tables/1")).toEqual({ folder: "/mnt/my tables", service: "shop" });
  });

  test.each([
    ["setings /a", "not a kind of path"],
    ["data opt/a", "starts with /"],
    ["service /var/lib/a", "starts with /"],
    ["data /opt/*", "wildcards"],
    ["data /var/lib/dpkg/info", "cannot be changed"],
    ["version 2", "later Gharial"],
  ])("`%s` is refused with its line", (line, message) => {
    expect(() => parseOverrides(`\n${line}\n`, "paths.conf")).toThrow(new RegExp(`^paths.conf:2: .*${message}`));
  });

  test("any text is read or refused, never with a crash", () => {
    const word = fc.oneof(
      fc.constantFrom("data", "service", "version", "/", "/a", "..", "#", '"', "\n", " "),
      fc.string(),
    );
    fc.assert(
      fc.property(fc.array(word), (words) => {
        try {
          for (const path of parseOverrides(words.join(" "), "paths.conf").keys()) expect(path).toMatch(/^\/./s);
        } catch (error) {
          if (!(error instanceof InputError || error instanceof InputErrors)) throw error;
        }
      }),
      { seed: 1, numRuns: 1000 },
    );
  });
});

test("the command says which kind each path is, and why", async (context) => {
  skipUnlessRoot(context);
  const image = await systemImage({ files: SHOP });
  const { stdout } = await gharial([
    "update",
    "-r",
    image,
    "--dry-run",
    "--json",
    "--classify",
    "/var/lib/shop/a/b",
    "/home/x",
  ]);
  expect(JSON.parse(stdout)).toMatchObject([
    { path: "/var/lib/shop/a/b", kind: "data", folder: "/var/lib/shop", shared: false },
    { path: "/home/x", kind: "data", reason: "it is in the shared dataset /home", shared: true },
  ]);
});
