import { beforeEach, expect, test } from "vitest";
import { aptSystem, postinst } from "../support/apt.js";
import { gharial, skipUnlessRoot } from "../support/commands.js";
import { readIn } from "../support/pools.js";

let system: Awaited<ReturnType<typeof aptSystem>>;

beforeEach(async (context) => {
  skipUnlessRoot(context);
  system = await aptSystem();
});

const update = (...command: string[]) =>
  gharial(["update", ...(command.length > 0 ? ["--", ...command] : [])], { env: system.env });

/** Returns what the update printed as its error, and the reason that lasts. */
async function failureOf(...command: string[]) {
  const { status, stdout, stderr } = await update(...command);
  expect(status, stdout + stderr).toBe(1);
  expect(stdout + stderr).not.toMatch(/\\x0d|\r|pmstatus|pmerror/);
  const { failedUpdate } = JSON.parse((await gharial(["status", "--json"], { env: system.env })).stdout);
  return { stderr, reason: failedUpdate.reason };
}

test("a failed script is told by its package and its own last words, however apt was started", async () => {
  for (const name of ["shop", "till"]) system.publish(name, { version: "1" });
  await system.install("shop", "till");
  system.publish("shop", { version: "2", files: postinst("echo 'no database' >&2; exit 3") });
  system.publish("till", { version: "2", files: postinst("for n in 1 2 3 4 5 6; do printf '%s\\n' a b c d e; done") });
  await system.inside("first", "apt-get update");

  for (const command of [[], ["apt-get", "install", "-y", "shop", "till"]]) {
    const { stderr, reason } = await failureOf(...command);
    expect(reason).toMatch(/^the package shop failed: .*post-installation script.* status 3, after "no database"$/);
    expect(stderr).toContain(reason);
  }
  const { reason } = await failureOf("sh", "-c", "apt-get install -y shop");
  expect(reason).toMatch(/^dpkg could not finish with shop: .*E: Sub-process/);
});

test("a package that cannot be unpacked is named, and not its file", async () => {
  system.publish("shop", { files: { "usr/share/note": "shop's" } });
  system.publish("till", { files: { "usr/share/note": "till's" } });
  await system.install("shop");
  const { reason } = await failureOf("apt-get", "install", "-y", "till");
  expect(reason).toMatch(/^the package till failed: trying to overwrite '\/usr\/share\/note'.* shop 1\.0$/);
});

test("a mirror that is down, a missing dependency or a hook that fails is named with its error", async () => {
  system.publish("shop", { control: { Depends: "ledger" } });
  await system.inside("first", "apt-get update");
  expect((await failureOf("apt-get", "install", "-y", "shop")).reason).toMatch(/E: .* shop : Depends: ledger/);
  system.publish("till", {});
  await system.inside("first", "apt-get update");
  const hook = "DPkg::Pre-Invoke::=cat /etc/no-backup";
  expect((await failureOf("apt-get", "-o", hook, "install", "till")).reason).toMatch(/Pre-Invoke.*no-backup: No such/);
  system.mirror.isDown = true;
  expect((await failureOf()).reason).toMatch(new RegExp(`^apt-get failed with status 100: E: .*${system.url}\\S+ 503`));
});

test.each([
  ["apt-get install -y shop", "edited\n"],
  ["sh -c apt-get install -y shop", "edited\n"],
  ["apt-get install -y -o Dpkg::Options::=--force-confnew shop", "2\n"],
])("without a terminal, `%s` asks nothing about an edited conffile", async (command, expected) => {
  const files = (text: string) => ({
    "etc/shop.conf": text,
    "etc/plain.conf": text,
    "DEBIAN/conffiles": "/etc/shop.conf\n/etc/plain.conf\n",
  });
  system.publish("shop", { version: "1", files: files("1\n") });
  await system.install("shop");
  system.publish("shop", { version: "2", files: files("2\n") });
  await system.inside("first", "echo edited >/etc/shop.conf; apt-get update");
  const { status, stdout, stderr } = await update(
    ...(command.startsWith("sh") ? ["sh", "-c", command.slice(6)] : command.split(" ")),
  );
  expect(status, stdout + stderr).toBe(0);
  expect(await readIn(system.image, "ROOT/first-1", "etc/shop.conf")).toBe(expected);
  expect(await readIn(system.image, "ROOT/first-1", "etc/plain.conf")).toBe("2\n");
});

test("of any command, a progress meter leaves its last frame, and the last line is the reason", async () => {
  const script = "printf 'starting\\n5%%\\r50%%\\r\\033[1m100%%\\033[0m\\r\\r\\nout of paper\\n'; exit 4";
  const { stderr, reason } = await failureOf("sh", "-c", script);
  expect([stderr, reason]).toEqual([
    expect.stringContaining("starting\n  100%\n  out of paper"),
    "sh failed with status 4: out of paper",
  ]);
});

test("an update that leaves apt unable to read its sources fails, and the hint's remedy works", async () => {
  const added = "etc/apt/sources.list.d/shop.list";
  const files = { [added]: `deb [trusted=yes signed-by=/usr/share/keyrings/shop.gpg] ${system.url} ./\n` };
  system.publish("shop", { version: "1" });
  await system.install("shop");
  system.publish("shop", { version: "2", files });
  await system.inside("first", "apt-get update");
  for (const command of [[], ["apt-get", "install", "-y", "shop"]]) {
    const { reason, stderr } = await failureOf(...command);
    expect(reason).toMatch(new RegExp(`could no longer read its sources: .*Signed-By.*${system.url}`));
    expect(stderr).toContain("rm /etc/apt/sources.list.d/FILE");
  }
  expect(await update("sh", "-c", `apt-get install -y shop && rm /${added}`)).toMatchObject({ status: 0 });
});

test("the look at the sources is no change, and sources that were unreadable before block nothing", async () => {
  expect((await update("sh", "-c", ":")).stdout).toContain("Nothing changed");
  await system.inside("first", "echo nonsense >/etc/apt/sources.list");
  expect(await update("sh", "-c", "echo x >/etc/x")).toMatchObject({ status: 0 });
});
