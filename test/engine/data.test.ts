import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  DataCache,
  DataObject,
  exportManifest,
  Key,
  ManifestSection,
  PathError,
  pathOf,
} from "../../src/engine/index.js";

class Disk extends DataObject {
  static className = "Disk";
}
class Ssd extends Disk {
  static className = "Ssd";
}

const node = (name: string, children: DataObject[] = [], attributes = {}, Class = DataObject) =>
  new Class(name, attributes).insert(children);
const names = (objects: DataObject[]) => objects.map(({ name }) => name).join(" ");

function sample() {
  const cache = new DataCache();
  cache.classes.register(Disk).register(Ssd);
  cache.persistent.insert([
    node(
      "sda",
      [
        node("part", [node("fs", [], { type: "ext4" })], { value: 1 }),
        node("part", [node("fs", [], { type: "btrfs" })], { value: 2 }),
      ],
      { size: 10, tags: ["old", "slow"] },
      Disk,
    ),
    node("nvme", [node("ns", [node("cache", [], { size: 1.5 }, Disk)])], { size: 20, geometry: { sector: 4096 } }, Ssd),
    node("a.b/c"),
  ]);
  return cache;
}

describe("the tree", () => {
  test("keeps its order through inserts before and after", () => {
    const [a, z] = [node("a"), node("z")];
    const top = node("top", [a, z])
      .insert([node("b"), node("c")], { after: a })
      .insert(node("y"), { before: z });
    expect(names(top.children())).toBe("a b c y z");
  });

  test("refuses an insert that would break it, and stays as it was", () => {
    const [leaf, free] = [node("leaf"), node("free")];
    const top = node("top", [leaf]);
    expect(() => top.insert(free, { before: leaf, after: leaf })).toThrow(/not both/);
    expect(() => top.insert(free, { before: node("other") })).toThrow(/not a child/);
    expect(() => top.insert([free, leaf])).toThrow(/already a child/);
    expect(() => top.insert([free, free])).toThrow(/twice/);
    expect(() => leaf.insert(top)).toThrow(/into itself/);
    expect(names(top.descendants())).toBe("leaf");
  });

  test("is searched by name, class, depth and count", () => {
    const { persistent } = sample();
    expect(names(persistent.children({ type: Disk }))).toBe("sda nvme");
    expect(persistent.firstChild({ type: Ssd })?.name).toBe("nvme");
    expect(names(persistent.descendants({ type: Disk }))).toBe("sda nvme cache");
    expect(names(persistent.descendants({ maxDepth: 2, maxCount: 5 }))).toBe("sda part part nvme ns");
    expect(persistent.descendants({ name: "fs", type: Disk })).toEqual([]);
    expect(() => persistent.descendants({ maxCount: 0 })).toThrow(/at least 1/);
  });

  test("loses deleted objects, but never its two halves", () => {
    const cache = sample();
    expect(names(cache.persistent.deleteChildren({ type: Ssd }))).toBe("nvme");
    cache.persistent.firstChild()?.delete();
    expect(names(cache.persistent.children())).toBe("a.b/c");
    cache.persistent.delete();
    expect([cache.isEmpty, cache.query("/.name")]).toEqual([true, ["persistent", "volatile"]]);
  });

  test("gives copies that share nothing with it", () => {
    const sda = sample().persistent.firstChild();
    const [shallow, deep] = [sda.copy(), sda.deepCopy()];
    sda.attributes.tags.push("changed");
    sda.deleteChildren();
    expect([shallow.parent, shallow.hasChildren, shallow instanceof Disk]).toEqual([undefined, false, true]);
    expect([names(deep.descendants()), deep.attributes.tags]).toEqual(["part fs part fs", ["old", "slow"]]);
  });

  test("can be 100,000 deep", () => {
    let top = node("leaf");
    for (let depth = 0; depth < 100_000; depth++) top = node("n", [top]);
    const cache = new DataCache();
    cache.persistent.insert(top.deepCopy());
    cache.load(JSON.parse(JSON.stringify(cache.snapshot())));
    expect(cache.query("//n//n//leaf[#1].name")).toEqual(["leaf"]);
  });
});

describe("a snapshot", () => {
  test("brings back the persistent half with its classes, and leaves the volatile", () => {
    const cache = sample();
    const SECRET = Key.volatile<string>("secret");
    cache.set(SECRET, "canary");
    const text = JSON.stringify(cache.snapshot());
    expect(text).not.toContain("canary");
    cache.persistent.deleteChildren();
    cache.load(JSON.parse(text));
    expect([cache.query("//[@Ssd].geometry.sector"), cache.get(SECRET)]).toEqual([[4096], "canary"]);
    expect(cache.snapshot()).toEqual(sample().snapshot());
  });

  test("is refused when it could not come back, or cannot be read", () => {
    const cache = new DataCache();
    expect(() => cache.set(Key.persistent("k"), { seen: new Map() })).toThrow(/k.seen is a Map/);
    cache.persistent.insert(node("sda", [], {}, Disk));
    expect(() => cache.snapshot()).toThrow(/not registered/);
    expect(() => cache.load(sample().snapshot())).toThrow(/no class is registered as Disk/);
    expect(() => cache.load({ format: 2, objects: [] })).toThrow(/format 2/);
    expect(names(cache.persistent.children())).toBe("sda");
  });
});

describe("a path", () => {
  test.each([
    ["/persistent/.name", ["sda", "nvme", "a.b/c"]],
    ["/persistent/fs", []],
    ["//fs.type", ["ext4", "btrfs"]],
    ["//fs[#1].type", ["ext4"]],
    ["//part/[#1].type", ["ext4", "btrfs"]],
    ["//[@Disk].size", [10, 20, 1.5]],
    ["//[@Disk?2].name", ["sda", "nvme"]],
    ["//[@Disk#1?2].name", ["sda"]],
    ["//nvme//.name", ["ns", "cache"]],
    ["//[@Disk]//[@Disk].name", ["cache"]],
    ["//part=2/fs.type", ["btrfs"]],
    ["//[size=1.5].name", ["cache"]],
    ["//[@Disk, tags='slow', size=10].name", ["sda"]],
    ["//a%2Eb%2Fc.name", ["a.b/c"]],
  ])("%s", (path, expected) => {
    expect(sample().query(path)).toEqual(expected);
  });

  test("without an attribute yields objects, also from an object and with a trailing slash", () => {
    const cache = sample();
    const [sda] = cache.query("/persistent/sda/");
    expect(sda).toBe(cache.persistent.firstChild());
    expect(names(cache.query("//", sda))).toBe("part fs part fs");
  });

  test("reaches into the value of a key", () => {
    const cache = new DataCache();
    cache.set(Key.persistent("pool"), { value: "own", name: "rpool", disks: ["a", "b"] });
    expect(cache.words("//pool.disks")).toEqual(["a", "b"]);
    expect(cache.query("//pool.name")).toEqual(["rpool"]);
    expect(cache.get(Key.persistent("pool"))).toMatchObject({ value: "own" });
  });

  test.each([
    ["", 1],
    ["sda/part", 1],
    ["///x", 3],
    ["//sda[", 6],
    ["//sda[#0]", 8],
    ["//sda[#1#2]", 9],
    ["//sda[?x]", 8],
    ["//sda[size]", 11],
    ["//sda[size='1]", 12],
    ["//sda[@Dsik]", 8],
    ["//sda]", 6],
    ["//sda.", 7],
    ["//sda._secret", 7],
    ["//sda.size/part", 11],
    ["//s%zz", 4],
    ["//*", 3],
    ["//a b", 4],
    ["/a".repeat(3000), 4097],
  ])("that is malformed is refused with its position (%#)", (path, position) => {
    expect(() => sample().query(path)).toThrow(
      expect.objectContaining({ position, message: expect.stringContaining(`at position ${position}`) }),
    );
  });

  test("names a missing attribute, and never finds an inherited one", () => {
    expect(() => sample().query("//sda.szie")).toThrow(expect.objectContaining({ hint: 'Did you mean "size"?' }));
    expect(() => sample().query("//sda.constructor")).toThrow(/no attribute "constructor"/);
    expect(() => sample().words("//type")).toThrow(
      expect.objectContaining({ hint: "Did you mean /persistent/sda/part/fs.type?" }),
    );
  });

  test("of any text is either answered or refused inside that text", () => {
    const text = fc.string({ unit: fc.constantFrom(..."//[]@#?.=,%'\" a1_"), maxLength: 12 });
    const property = fc.property(text, (rest) => {
      try {
        expect(new DataCache().query(`/none/${rest}`)).toEqual([]);
      } catch (error) {
        expect(error).toBeInstanceOf(PathError);
        expect(error.position).toBeLessThanOrEqual(rest.length + 7);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });

  test("from pathOf finds the object again, whatever its name", () => {
    const property = fc.property(
      fc.string({ unit: "grapheme", minLength: 1 }),
      fc.string({ minLength: 1 }),
      (outer, inner) => {
        const cache = new DataCache();
        const object = node(inner);
        cache.volatile.insert(node(outer, [object]));
        expect(cache.query(pathOf(object))[0]).toBe(object);
      },
    );
    fc.assert(property, { seed: 1 });
  });
});

describe("a manifest", () => {
  class Deb extends ManifestSection {
    static className = "Deb";
    static canHandle = ({ name, attributes }) => name === "software" && attributes.type === "deb";
  }

  test("goes to the first class that can handle each part, and is written back with its changes", () => {
    const cache = new DataCache();
    cache.classes.register(ManifestSection, 100).register(Deb);
    cache.importManifest({
      software: [{ type: "deb", install: ["vim"] }, { type: "cpio" }],
      system: { hostname: "a" },
    });
    expect(cache.words("//[@Deb].install")).toEqual(["vim"]);
    cache.query("//system")[0].attributes.hostname = "b";
    cache.query("//software[type=cpio]")[0].delete();
    expect(exportManifest(cache.volatile.firstChild())).toEqual({
      software: [{ type: "deb", install: ["vim"] }],
      system: { hostname: "b" },
    });
  });

  test("loses the parts that no class handles, but not their children", () => {
    const cache = new DataCache();
    cache.classes.register(Deb);
    cache.importManifest({ group: { software: { type: "deb" } } }, { into: cache.persistent });
    expect(exportManifest(cache.persistent)).toEqual({ software: { type: "deb" } });
  });

  test("leaves a part's children to a class that owns them", () => {
    class Whole extends ManifestSection {
      static className = "Whole";
      static ownsChildren = true;
      static canHandle = ({ parent }) => parent?.name === "manifest";
      static fromManifest = ({ name, children }) => new Whole(name, { count: children.length });
    }
    const cache = new DataCache();
    cache.classes.register(ManifestSection, 100).register(Whole);
    cache.importManifest({ target: { pools: [{}, {}] } });
    expect([cache.query("//target.count"), cache.query("//pools")]).toEqual([[2], []]);
  });

  test("of any shape comes back as it went in", () => {
    const property = fc.property(fc.dictionary(fc.string(), fc.jsonValue()), (manifest) => {
      const cache = new DataCache();
      cache.classes.register(ManifestSection);
      cache.importManifest(manifest);
      expect(exportManifest(cache.volatile.firstChild())).toEqual(manifest);
    });
    fc.assert(property, { seed: 1 });
  });

  test("class must have a name of its own and a sound priority", () => {
    expect(() => new DataCache().classes.register(class extends DataObject {})).toThrow(/className of its own/);
    expect(() => new DataCache().classes.register(Deb, 101)).toThrow(/0 to 100/);
  });
});
