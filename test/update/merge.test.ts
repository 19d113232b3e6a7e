import { join } from "node:path";
import fc from "fast-check";
import { beforeEach, describe, expect, test } from "vitest";
import { mergeAccounts } from "../../src/update/merge/accounts.js";
import { applySteps } from "../../src/update/merge/apply.js";
import { NO_MOVES, planMoves } from "../../src/update/merge/ids.js";
import { planMerge } from "../../src/update/merge/planner.js";
import { tableMergerFor } from "../../src/update/merge/settings.js";
import { mergeRows } from "../../src/update/merge/tables.js";
import { scratch, skipUnlessRoot, tool } from "../support/commands.js";

const shell = (folder: string, script: string) => tool("env", "-C", folder, "bash", "-ec", script).trimEnd();

/** Each script makes one version: `old` and `updated` from what `base` made. Returns a shell in the result. */
function merge(scripts: { base: string; old: string; updated: string }) {
  const folder = scratch();
  shell(folder, `mkdir -p base/{etc,var/lib,usr}; cd base; ${scripts.base}`);
  for (const side of ["old", "updated"] as const) shell(folder, `cp -a base ${side}; cd ${side}; ${scripts[side]}`);
  shell(folder, "cp -a old target");
  const [base, running, update, target] = ["base", "old", "updated", "target"].map((name) => join(folder, name));
  const roots = { base, running, update, updateData: update };
  // The plan is plain data.
  const plan = JSON.parse(JSON.stringify(planMerge({ roots }).plan));
  applySteps(plan.steps, roots, target, plan.idMoves);
  return (script: string) => shell(target, `conflicts=var/lib/gharial/conflicts; ${script}`);
}

describe("files", () => {
  beforeEach(skipUnlessRoot);

  test.each([
    [40_000, "first\nlast"],
    [50_000, "first\n50000"],
  ])("a text of %d lines is merged only if it has at most 256 KiB", (lines, ends) => {
    const inResult = merge({
      base: `seq ${lines} >etc/a`,
      old: "sed -i 1cfirst etc/a",
      updated: "sed -i '$clast' etc/a",
    });
    expect(inResult("sed -n '1p;$p' etc/a")).toBe(ends);
  });

  test("a text of 100,000 equal lines is merged, and keeps its lack of a last line break", () => {
    const base = "{ echo a; yes | head -100000; printf z; } >etc/a";
    const inResult = merge({ base, old: "sed -i s/a/first/ etc/a", updated: "sed -i s/z/last/ etc/a" });
    expect(inResult("uniq etc/a; tail -c 1 etc/a")).toBe("first\ny\nlast\nt");
  });

  test("what only one side changed is taken from that side", () => {
    const result = merge({
      base: "for name in a b c d; do echo base >etc/$name; done; mkdir -p var/spool/gone; touch var/spool/gone/{1,2}",
      old: "echo old >etc/a; rm etc/c; rm -r var/spool/gone; mkdir -p usr/local; echo mine >usr/local/tool",
      updated: "echo new >etc/b; rm etc/d; echo new >etc/e",
    });
    expect(result("grep -r . etc usr | sort")).toBe("etc/a:old\netc/b:new\netc/e:new\nusr/local/tool:mine");
    expect(result("find var -mindepth 1 | sort")).toBe("var/lib\nvar/spool");
  });

  test("no link that a zone plants is written through, and a pipe holds nothing up", () => {
    const outside = scratch();
    shell(outside, "echo canary >file");
    const result = merge({
      base: `echo base >etc/x; mkfifo etc/passwd; mkdir -p var/lib/gharial/conflicts/etc; ln -s ${outside}/file var/lib/gharial/conflicts/etc/x.removed`,
      old: "echo old >etc/x",
      updated: "rm etc/x",
    });
    expect([result("stat -c %F $conflicts/etc/x.removed"), shell(outside, "cat file")]).toEqual([
      "regular empty file",
      "canary",
    ]);
  });

  test("apt's lists and generated files are the update's", () => {
    const result = merge({
      base: "mkdir -p var/lib/apt/lists; echo base | tee var/lib/apt/lists/a etc/ld.so.cache",
      old: "echo old | tee var/lib/apt/lists/{a,b} etc/ld.so.cache",
      updated: "echo new | tee var/lib/apt/lists/a etc/ld.so.cache",
    });
    expect(result("grep -r . etc var")).toBe("etc/ld.so.cache:new\nvar/lib/apt/lists/a:new");
  });

  test("a setting that the administrator has locked stays, and stays locked", () => {
    const folder = scratch();
    shell(folder, "mkdir -p base/etc; echo base >base/etc/a; for side in old new target; do cp -a base $side; done");
    const [base, running, update, target] = ["base", "old", "new", "target"].map((name) => join(folder, name));
    const roots = { base, running, update, updateData: update };
    shell(folder, "echo new >new/etc/a; chattr +i {old,target}/etc/a");
    try {
      applySteps(planMerge({ roots }).plan.steps, roots, target);
      expect(shell(target, "cat etc/a var/lib/gharial/conflicts/etc/a; lsattr etc/a")).toMatch(/^base\nnew\n-+i-/);
    } finally {
      shell(folder, "chattr -i {old,target}/etc/a");
    }
  });

  test("edits to different lines in /etc are merged, and content with a change of mode", () => {
    const result = merge({
      base: "printf 'a\\r\\n\\n\\n\\ncaf\\xe9' >etc/conf; echo 1 >etc/db",
      old: "sed -i s/^a/A/ etc/conf; chmod 600 etc/db",
      updated: "printf ' au lait' >>etc/conf; echo 2 >etc/db; chown 5 etc/conf",
    });
    expect(
      result("cat -v etc/conf; echo; stat -c %u etc/conf; stat -c %a etc/db; cat etc/db; test ! -e $conflicts"),
    ).toBe("A^M\n\n\n\ncafM-i au lait\n5\n600\n2");
  });

  test("in a conflict the old system's version is in force, and the update's is kept", () => {
    const result = merge({
      base: "for name in both dropped deleted kind; do echo base >etc/$name; done",
      old: "echo old | tee etc/both etc/dropped etc/added etc/kind; rm etc/deleted",
      updated: "echo new | tee etc/both etc/deleted etc/added; rm etc/{dropped,kind}; ln -s /usr/kind etc/kind",
    });
    expect(result("grep . etc/*")).toBe("etc/added:old\netc/both:old\netc/dropped:old\netc/kind:old");
    expect(result("stat -c %a $conflicts; cd $conflicts; ls etc | xargs; cat etc/both; readlink etc/kind")).toBe(
      "700\nadded both deleted dropped.removed kind\nnew\n/usr/kind",
    );
  });

  test("a link that the update put in a folder's place is never written through", () => {
    const outside = scratch();
    const result = merge({
      base: "mkdir etc/app",
      old: "echo row >etc/app/db",
      updated: `rmdir etc/app; ln -s ${outside} etc/app`,
    });
    expect([result("cat etc/app/db"), shell(outside, "ls")]).toEqual(["row", ""]);
  });

  test("owners, set-id bits, capabilities, ACLs, times, links, pipes and odd names all come along", () => {
    const look =
      "cd var/new; stat -c '%n %F %a %u:%g %h %Y' * | cat -v; getcap tool; getfacl -n tool; getfattr -d tool";
    const make = `mkdir var/new; (cd var/new; cp /bin/true tool; chown 7:8 tool; chmod 4755 tool; setcap cap_net_raw=p tool
      setfacl -m u:9:r tool; setfattr -n user.a -v b tool; ln tool twin; ln -s nowhere link; mkfifo pipe
      touch $'caf\\xe9'; touch -h -d @1000 *)`;
    const expected = shell(scratch(), `mkdir var; ${make}; ${look}`);
    expect(merge({ base: ":", old: ":", updated: make })(look)).toBe(expected);
  });

  test("users that both sides added in opposite order keep the ids that own the shared files", () => {
    const add = (name: string, id: number) =>
      `echo ${name}:x:${id}:${id}::/:/bin/false >>etc/passwd; echo ${name}:x:${id}: >>etc/group`;
    const result = merge({
      base: add("root", 0),
      old: `${add("a", 100)}; ${add("b", 101)}; ${add("c", 102)}; install -o 102 /dev/null var/c`,
      updated: `${add("b", 100)}; ${add("a", 101)}; ${add("d", 102)}
        install -o 100 -g 100 /dev/null var/b; install -o 101 -g 101 /dev/null etc/a; install -m 2755 -o 102 -g 102 /dev/null usr/d`,
    });
    expect(result("cut -d: -f1,3,4 etc/passwd | xargs; tail -n 1 etc/group")).toBe(
      "root:0:0 a:100:100 b:101:101 c:102:102 d:999:999\nd:x:999:",
    );
    expect(result("stat -c '%n %u:%g' etc/a var/b var/c usr/d; stat -c %a usr/d; test ! -e $conflicts")).toBe(
      "etc/a 100:100\nvar/b 101:101\nvar/c 102:0\nusr/d 999:999\n2755",
    );
  });
});

describe("accounts", () => {
  test.each([
    ["/etc/shadow", "a:OLD:1:\n", "a:NEW:2:\n", "a:OLD:1:9\nb:!::\n", "a:NEW:2:9\nb:!::\n", false],
    ["/etc/shadow", "a:OLD:1:\n", "a:NEW:1:\n", "a:!:1:\n", "a:NEW:1:\n", true],
    ["/etc/group", "g:x:5:a,b\n", "g:x:5:a,c\n", "g:x:5:a,b,d\n", "g:x:5:a,c,d\n", false],
    ["/etc/passwd", "a:x:1\nb:x:2\n", "b:x:2\n", "a:x:1\n", "", false],
    ["/etc/passwd", "a:x:1:1:A\n", "", "a:x:1:1:B\n", "", true],
    ["/etc/subuid", "", "a:100000:65536\n", "b:100000:65536\n", "a:100000:65536\nb:165536:65536\n", false],
  ])("%s merges by entry and field (%#)", (path, base, old, updated, text, hasConflict) => {
    expect(mergeAccounts(path, { base, running: old, update: updated }, NO_MOVES)).toEqual({ text, hasConflict });
  });

  test("whatever both sides add, the old system's ids stay and no two accounts share one", () => {
    const side = fc
      .tuple(
        fc.shuffledSubarray([..."abcdef"]),
        fc.shuffledSubarray([997, 998, 999, 1000, 1001, 1002], { minLength: 6 }),
      )
      .map(([names, ids]) => new Map([["root", 0], ...names.map((name, at) => [name, ids[at]] as const)]));
    fc.assert(
      fc.property(side, side, (old, updated) => {
        const moves = planMoves(new Map([["root", 0]]), old, updated);
        const moved = [...updated].map(([name, id]) => [name, moves.get(id) ?? id] as const);
        const merged = new Map([...old, ...moved]);
        for (const [name, id] of old) expect(merged.get(name)).toBe(id);
        expect(new Set(merged.values()).size).toBe(merged.size);
      }),
      { seed: 1, numRuns: 500 },
    );
  });
});

describe("tables", () => {
  const question = (name: string, value: string, owners = "a") =>
    `Name: ${name}\nValue: ${value}\nOwners: ${owners}\n\n`;

  test.each([
    [
      "/var/lib/dpkg/statoverride",
      "a a 755 /x\n",
      "a a 700 /x\nb b 700 /y\n",
      "a a 755 /x\nc c 700 /z\n",
      "a a 700 /x\nb b 700 /y\nc c 700 /z\n",
    ],
    ["/var/lib/dpkg/diversions", "/a\n/a.d\np\n", "/a\n/a.d\np\n/b\n/b.d\n:\n", "", "/b\n/b.d\n:\n"],
    ["/var/lib/dpkg/arch", "amd64\n", "amd64\ni386\n", "amd64\narm64\n", "amd64\ni386\narm64\n"],
    [
      "/var/cache/debconf/config.dat",
      question("q", "0"),
      question("q", "1"),
      question("q", "2", "a, b") + question("r", "3"),
      question("q", "1", "a, b") + question("r", "3"),
    ],
  ])("%s merges by row", (path, base, running, update, merged) => {
    expect(tableMergerFor(path)({ base, running, update })).toBe(merged);
  });

  test("a row is the running system's if that changed it, and otherwise the update's", () => {
    const table = fc.dictionary(fc.constantFrom(..."abcd"), fc.nat(2)).map((rows) => new Map(Object.entries(rows)));
    fc.assert(
      fc.property(table, table, table, (base, running, update) => {
        const merged = mergeRows(base, running, update);
        for (const key of "abcd")
          expect(merged.get(key)).toBe((running.get(key) === base.get(key) ? update : running).get(key));
      }),
      { seed: 1, numRuns: 500 },
    );
  });
});
