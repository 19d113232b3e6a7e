// The stand-in mirror's packages cannot be installed, so these installs pause before `transfer`, or fail there.
import { once } from "node:events";
import {
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { gharial, scratch, skipUnlessRoot, startBin, tool } from "../support/commands.js";
import { writeTree } from "../support/debs.js";
import { tracesOf } from "../support/host.js";
import { standInMirror } from "../support/mirror.js";

let archive: string;
let mirror: Awaited<ReturnType<typeof standInMirror>>;

beforeAll(async () => {
  archive = mkdtempSync(join(tmpdir(), "gharial-test-"));
  mirror = await standInMirror(archive);
});

afterAll(() => {
  mirror[Symbol.dispose]();
  rmSync(archive, { recursive: true });
});

const PAUSE = ["--pause-before", "transfer"];
const onHost = (name: string, run: string, rest = {}) => ({ name, before: "transfer", in: "host", run, ...rest });

function project(checkpoints: object[] = [], files = {}) {
  const folder = writeTree(scratch(), files);
  const software = [{ type: "deb", mirror: `http://${mirror.address}`, mirrorKey: mirror.keyFile }];
  /** Each checkpoint is on a line of its own, from line 2. */
  const write = (steps: object[], rest = {}) => {
    const head = JSON.stringify({ name: "a", software, system: { autologin: "root" }, ...rest }).slice(0, -1);
    writeFileSync(
      join(folder, "m.yaml"),
      `${head}, "checkpoints": [\n${steps.map((step) => JSON.stringify(step)).join(",\n")}]}`,
    );
  };
  write(checkpoints);
  const options = { cwd: folder, env: { GHARIAL_CACHE: join(folder, "cache"), SUDO_USER: undefined } };
  const start = (args: string[], more = {}) =>
    startBin("gharial", ["install", "m.yaml", "--image", "a.img", ...args], { ...options, ...more });
  const install = (...args: string[]) => start(args).done;
  /** The steps that an install takes up to the pause. */
  const taken = async (...args: string[]) => {
    const { status, stdout, stderr } = await install(...PAUSE, "--json", ...args);
    expect(status, stderr).toBe(0);
    return JSON.parse(stdout).steps.map(({ name, cached }) => (cached ? `${name} (cached)` : name));
  };
  return {
    folder,
    write,
    options,
    start,
    install,
    taken,
    read: (name: string) => readFileSync(join(folder, name), "utf8"),
  };
}

describe("a manifest's checkpoints", () => {
  test("are checked offline, each mistake with its line", async () => {
    const { options } = project([
      { name: "a", after: "transfre", run: "true" },
      { name: "boot", run: "true" },
      { name: "c", after: "finish", run: "true" },
      { name: "d", before: "transfer", run: "true" },
      { name: "e" },
      { name: "f", module: "none.js" },
      { name: "g", run: "echo %{//system[}" },
      { name: "h", run: "echo %{//hostname}" },
      { name: "i", run: "true", cache: true },
      { name: "no good", run: "true" },
    ]);
    const { status, stderr } = await gharial(["check", "m.yaml"], options);
    expect(status).toBe(2);
    expect(stderr.split(/\n(?=m\.yaml)/)).toEqual(
      [
        /:2:\d+: there is no step named "transfre"\n +Did you mean "transfer"\?/,
        /:3:\d+: there is already a step named "boot"/,
        /:4:\d+: step "c" cannot follow "finish"/,
        /:5:\d+: step "d" comes before the target has a shell/,
        /:6:\d+: a checkpoint needs either "run" or "module"/,
        /:7:\d+: there is no .*none\.js/,
        /:8:\d+: .*at position 9 of the path \/\/system\[/,
        /:9:\d+: \/\/hostname matches nothing\n +Did you mean \/volatile\/manifest\/system\.hostname\?/,
        /:10:\d+: .*cannot be cached/,
        /:11:\d+: checkpoints\[9\]\.name must be/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
  });

  test("are listed in their places, with no root and no mirror", async () => {
    const { options } = project([
      { name: "motd", after: "transfer", run: "true" },
      { name: "last", run: "true" },
    ]);
    const before = mirror.requests.length;
    const { stdout } = await gharial(["install", "m.yaml", "--list-steps", "--json"], options);
    const names = JSON.parse(stdout).map(({ name }) => name);
    expect(names.join(" ")).toBe("download target transfer motd initramfs locale configure boot last finish");
    expect(mirror.requests).toHaveLength(before);
  });

  test.each([
    ["export default {", [], /m\.yaml:2:\d+: step "m" cannot load the module/],
    ["export default { run() {} }", [], /m\.yaml:2:\d+: step "m" takes no arguments/],
    ["export default () => {}", ["--pause-before", "bot"], /no step named "bot"\n +Did you mean "boot"/],
    ["export default { final: true, run() {} }", [], /step "m" cannot be final/],
  ])("stop an install before it writes anything: %s %s", async (text, args, message) => {
    const { folder, install } = project([{ name: "m", module: "m.mjs", args: 1 }], { "m.mjs": text });
    expect(await install(...args)).toMatchObject({ status: 2, stderr: expect.stringMatching(message) });
    expect(readdirSync(folder).sort()).toEqual(["m.mjs", "m.yaml"]);
  });
});

describe("an install", () => {
  beforeEach(skipUnlessRoot);

  test("that fails names the command that resumes it, which undoes the step in every dataset", async () => {
    const { folder, install, taken, read } = project([
      onHost("good", 'cd "$GHARIAL_ROOT"; echo good > file; echo good > home/file'),
      onHost("bad", 'for f in file home/file srv/file; do echo bad >> "$GHARIAL_ROOT/$f"; done; test -e mended'),
      onHost("look", '(cd "$GHARIAL_ROOT"; cat file home/file srv/file) > seen'),
    ]);
    const { status, stderr } = await install("--size", "4G", ...PAUSE);
    expect(status).toBe(1);
    expect(stderr).toMatch(
      /step "bad" failed[^]*Resume with: gharial install m.yaml --image a.img --size 4G --resume\n$/,
    );
    expect(readFileSync(/The log is (.*)/.exec(stderr)[1], "utf8")).toMatch(/gharial.bad +info +Running bad/);
    expect(existsSync(join(folder, "a.img"))).toBe(false);
    await expect.poll(() => tracesOf(folder)).toEqual([]);
    expect((await install("--size", "4G", "--list-steps")).stdout).toMatch(
      /good +yes +yes .*\nbad +- +yes .*\nlook +- +- /,
    );

    writeFileSync(join(folder, "mended"), "");
    expect(await taken("--size", "4G", "--resume")).toEqual(["bad", "look"]);
    expect(read("seen")).toBe("good\nbad\ngood\nbad\nbad\n");
  });

  test.each([
    ["SIGINT", 130],
    ["SIGKILL", null],
  ])("that gets %s leaves nothing running, spares what a step mounted, and resumes", async (signal, status) => {
    const script =
      'mount --bind canary "$GHARIAL_ROOT/srv"; test -e started || { touch started; sh -c "sleep 600" "$PWD"; }';
    const { folder, start, taken, read } = project([onHost("slow", script)], { "canary/file": "alive" });
    const running = start(PAUSE);
    await expect.poll(() => existsSync(join(folder, "started")), { timeout: 60_000 }).toBe(true);
    running.child.kill(signal);
    const outcome = await running.done;
    expect(outcome.status).toBe(status);
    if (signal === "SIGINT") expect(outcome.stderr).toMatch(/interrupted\n +Resume with: /);
    await expect.poll(() => tracesOf(folder), { timeout: 60_000 }).toEqual([]);
    expect(await taken("--resume")).toEqual(["slow"]);
    expect(read("canary/file")).toBe("alive");
  });

  test("takes a script and a module from the cache until a value or a file that they use changes", async () => {
    const files = {
      "helper.sh": '#!/bin/sh\necho "$1" > "$GHARIAL_ROOT/home/name"',
      "m.mjs": 'export default ({ system, args }) => system.write("/zone", args)',
    };
    const steps = [
      { name: "module", before: "transfer", module: "m.mjs", args: "in %{//system.timezone}" },
      onHost("script", "./helper.sh %{//[@User].description}"),
      onHost("look", '(cd "$GHARIAL_ROOT"; cat home/name zone) > seen', { cache: false }),
    ];
    const { folder, write, taken, read } = project(steps, files);
    const describedAs = (description: string, rest = {}) =>
      write(steps, { system: { autologin: "root", users: [{ name: "u", description }] }, ...rest });
    describedAs("a 'b' $(c)");
    await taken();
    describedAs("a 'b' $(c)", { name: "other" });
    expect((await taken("--size", "5G")).slice(2)).toEqual(["module (cached)", "script (cached)", "look"]);
    expect(read("seen")).toBe("a 'b' $(c)\nin UTC");
    describedAs("new");
    expect((await taken()).slice(2)).toEqual(["module (cached)", "script", "look"]);
    writeFileSync(join(folder, "helper.sh"), `${files["helper.sh"]} # changed`);
    expect((await taken()).slice(2)).toEqual(["module (cached)", "script", "look"]);
  });

  test.each([
    ["etc/ssh/ssh_host_rsa_key", "key"],
    ["etc/machine-id", "0123456789abcdef0123456789abcdef"],
    ["etc/shadow", "root:$6$salt$hash:1::::::"],
    ["etc/shadow", "root:*:1::::::\n#root:$6$salt$hash:1::::::"],
  ])("keeps a step that writes %s out of the cache", async (path, content) => {
    const { folder, install } = project([onHost("leak", 'cp -r files/. "$GHARIAL_ROOT"')], {
      [`files/${path}`]: content,
    });
    expect((await install(...PAUSE)).stderr).toContain(`step "leak" is not cached, nor any after it: /${path}`);
    expect(existsSync(join(folder, "cache/steps"))).toBe(false);
  });

  test("says what differs when it is resumed with a changed manifest, or with another", async () => {
    const { write, install, taken } = project([onHost("one", "true"), onHost("two", "true")]);
    await taken();
    write([onHost("one", "true"), onHost("two", ": changed")], { name: "b" });
    expect(await install("--resume")).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('that of "a", not of "b"; they differ in name, two.run'),
    });
    write([onHost("one", "true"), onHost("two", ": changed")]);
    expect((await install("--resume", ...PAUSE)).stderr).toContain('the inputs of step "two" have changed (two.run)');
    expect(await taken("--resume-from", "one")).toEqual(["one (cached)", "two (cached)"]);
  });

  test("resumes where its files have been moved to, and starts again if its draft is spoilt", async () => {
    const first = project([onHost("one", "true")]);
    await first.taken();
    const second = project([onHost("one", "true")]);
    renameSync(join(first.folder, "a.img.gharial-draft"), join(second.folder, "a.img.gharial-draft"));
    cpSync(join(first.folder, "a.img.gharial-work"), join(second.folder, "a.img.gharial-work"), { recursive: true });
    expect(await second.taken("--resume")).toEqual([]);
    truncateSync(join(second.folder, "a.img.gharial-draft"), 700 * 2 ** 20);
    expect(await second.taken("--resume")).toEqual(["target", "one (cached)"]);
  });

  test("with --no-cache leaves the cache alone, and still downloads nothing twice on a resume", async () => {
    const { folder, install, taken } = project([onHost("one", "true")]);
    const downloads = () => mirror.requests.splice(0).filter((url) => url.endsWith(".deb")).length;
    await taken();
    const listing = () => tool("find", join(folder, "cache"), "-printf", "%p %T@ %C@\n");
    const [before] = [listing(), downloads()];
    expect(await taken("--no-cache")).toEqual(["download", "target", "one"]);
    expect(downloads()).toBe(1);
    expect((await install("--no-cache", "--resume")).stderr).toContain("mmdebstrap failed");
    expect([downloads(), listing()]).toEqual([0, before]);
  });

  test("that loses its mirror midway gets only the rest when it is resumed", async () => {
    const { write, install, taken } = project();
    write([], {
      software: [{ type: "deb", mirror: `http://${mirror.address}`, mirrorKey: mirror.keyFile, install: ["exim"] }],
    });
    const exim = join(mirror.pool, "exim_1.0.deb");
    renameSync(exim, `${exim}.away`);
    expect((await install()).stderr).toMatch(/step "download" failed/);
    renameSync(`${exim}.away`, exim);
    mirror.requests.length = 0;
    await taken("--resume");
    expect(mirror.requests.filter((url) => url.endsWith(".deb"))).toEqual([expect.stringContaining("exim")]);
  });

  /** Puts a stand-in first on the PATH, which fails if its arguments match and otherwise runs the real tool. */
  function failing(name: string, env: object, pattern = "*") {
    const script = `#!/bin/sh\ncase "$*" in ${pattern}) echo no luck >&2; exit 3;; esac\nPATH=\${PATH#*:} exec ${name} "$@"`;
    return { env: { ...env, PATH: `${writeTree(scratch(), { [name]: script })}:${process.env.PATH}` } };
  }

  test.each(["sfdisk", "mkfs.btrfs"])("stops where %s fails, names it, and resumes there", async (name) => {
    const { options, start, taken } = project();
    const { stderr } = await start(PAUSE, failing(name, options.env)).done;
    expect(stderr).toContain(`step "target" failed: ${name} failed with status 3: no luck`);
    expect(await taken("--resume")).toEqual(["target"]);
  });

  test("runs a step that cannot be unpacked from the cache, and says so", async () => {
    const { options, start, taken } = project([onHost("one", 'mkdir "$GHARIAL_ROOT/made"')]);
    await taken();
    const { stdout } = await start([...PAUSE, "--json"], failing("tar", options.env, "--extract*")).done;
    expect(JSON.parse(stdout)).toMatchObject({
      steps: [{}, {}, { name: "one", cached: false }],
      errors: [{ kind: "repaired", module: "step-cache", code: "tool-failed" }],
    });
  });

  test("is locked against a second one on the same image", async () => {
    const { folder, start, install } = project([onHost("wait", "touch started; until test -e go; do sleep 0.1; done")]);
    const first = start(PAUSE);
    await expect.poll(() => existsSync(join(folder, "started")), { timeout: 60_000 }).toBe(true);
    expect((await install()).stderr).toContain("another install is writing");
    writeFileSync(join(folder, "go"), "");
    expect((await first.done).status).toBe(0);
  });

  test("opens a shell on what the failed step left", async () => {
    const { start } = project([onHost("bad", 'echo evidence > "$GHARIAL_ROOT/left"; false')]);
    const { status, stdout } = await start(["--shell-on-error"], { input: "cat left; exit 7" }).done;
    expect([status, stdout]).toEqual([1, "evidence\n"]);
  });

  test("reports as JSON lines, to a socket and to a file, and a dead receiver does not stop it", async () => {
    const { folder, install, read } = project([onHost("bad", "echo no luck >&2; false")]);
    let received = "";
    const server = createServer((socket) => socket.on("data", (chunk) => (received += chunk)));
    await once(server.listen(join(folder, "socket")), "listening");
    const sinks = ["--progress-socket", "./socket", "--log-file", "my.log", "--log-level", "error"];
    const { status, stdout } = await install("--progress", "json", ...sinks);
    await once(server.close(), "close");

    const lines = stdout
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    const percents = lines.filter(({ type }) => type === "progress").map(({ percent }) => percent);
    expect(percents).toEqual(percents.toSorted((a, b) => a - b));
    expect(
      received
        .trim()
        .split("\n")
        .map((line) => JSON.parse(line).percent),
    ).toEqual(percents);
    const failure = {
      kind: "failure",
      module: "bad",
      place: "m.yaml:2:1",
      code: "script-failed",
      cause: expect.stringContaining("no luck"),
    };
    expect([status, lines.at(-1)]).toMatchObject([
      1,
      {
        type: "result",
        status: "failed",
        errors: [failure, { kind: "cleanup", place: join(folder, "a.img.gharial-draft") }],
      },
    ]);
    expect(read("my.log").match(/(?<=^\S+Z \S+ +)(debug|info|error)/gm)).toEqual(["error"]);

    const dead = await install(
      "--pause-before",
      "bad",
      "--progress-socket",
      "./socket",
      "--log-url",
      `http://${mirror.address}/none`,
    );
    expect(dead).toMatchObject({ status: 0, stderr: expect.stringMatching(/(cannot send to [^]*){2}/) });
  });

  test("gives the mistakes of a manifest in its JSON", async () => {
    const { status, stdout } = await project([{ name: "a" }]).install("--json");
    expect([status, JSON.parse(stdout)]).toMatchObject([2, { status: "failed", errors: [{ place: "m.yaml:2:1" }] }]);
  });

  test("fills a cache that can be listed and pruned, and that keeps to its cap", async () => {
    const { folder, options, start, taken } = project([
      onHost("big", 'head -c 60M /dev/urandom > "$GHARIAL_ROOT/big"'),
    ]);
    const cache = async (...args: string[]) => (await gharial(["cache", ...args], options)).stdout;
    await taken();
    writeFileSync(join(folder, "cache/debs/notes.txt"), "not ours");
    expect(await cache("list")).toMatch(/step +big +a +60\.\d MiB[^]*download +3 packages[^]*of at most 10 GiB/);
    expect(await cache("prune", "--unused-days", "1")).toMatch(/^Removed 0 B/);
    expect(JSON.parse(await cache("prune", "--max-size", "50M", "--json")).removed).toMatchObject([{ name: "big" }]);

    await start(PAUSE, { env: { ...options.env, GHARIAL_CACHE_SIZE: "50M" } }).done;
    expect(await cache("list")).not.toMatch(/^step/m);
    await cache("prune", "--all");
    expect(tool("find", join(folder, "cache"), "-type", "f", "-size", "+0", "-printf", "%f")).toBe("notes.txt");
  });
});
