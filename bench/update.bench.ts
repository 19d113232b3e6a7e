import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { Scope } from "../src/base/scope.js";
import { GiB, MiB } from "../src/base/size.js";
import { openSystem, type System } from "../src/be/system.js";
import { buildDeb } from "../test/support/debs.js";
import { buildDriver } from "./driver.js";
import { type Benchmark, type Comparison, median, ourCommand, time, timeWithMemory } from "./measure.js";
import { writeStandardManifest } from "./standard-load.js";

const ROUNDS = Number(process.env.ROUNDS ?? 5);
const FILES = 300_000;
/** Of 1 GiB each, as PostgreSQL has them. */
const SEGMENTS = 19;

/** Commits 200 times a second, each time with 5 pages anywhere in the database. */
const WRITER = `const fs = require("fs");
  const files = fs.readdirSync(process.argv[1]).map((name) => fs.openSync(process.argv[1] + "/" + name, "r+"));
  const page = require("crypto").randomBytes(8192);
  const any = (count) => Math.floor(Math.random() * count);
  setInterval(() => {
    const file = files[any(files.length)];
    for (let count = 0; count < 5; count++) fs.writeSync(file, page, 0, 8192, 8192 * any(131072));
    fs.fdatasyncSync(file);
  }, 5);`;

interface Load {
  readonly work: string;
  readonly fill: (data: string) => void;
  /** Runs from before the update until the reboot. */
  readonly serve: (data: string, round: number) => AsyncDisposable | undefined;
}

const NONE: Load = { work: "none", fill: () => undefined, serve: () => undefined };
const LOADS: readonly Load[] = [
  { work: `Update and first boot, with ${FILES} files of data`, fill: fillMailStore, serve: deliverMail },
  { work: "Update and first boot, with a busy database of 20 GB", fill: fillDatabase, serve: startWriter },
];

export const measure: Benchmark = async (folder) => {
  const model = join(folder, "model.img");
  time(ourCommand("gharial", "install", writeStandardManifest(folder), "--image", model, "--size", "40G"));
  const driver = buildDriver(folder, "first-boot-once");
  const rows: Comparison[] = [];
  for (const load of LOADS) {
    await using scope = new Scope();
    const ours = scope.use(await Subject.make(model, join(folder, "loaded.img"), load));
    const theirs = scope.use(await Subject.make(model, join(folder, "bare.img"), NONE));
    for (let round = 1; round <= ROUNDS; round++)
      for (const subject of [ours, theirs]) await subject.cycle(round, driver);
    const parts = `update ${median(ours.updates).toFixed(2)} s, first boot ${median(ours.boots).toFixed(2)} s`;
    const note = `${parts} and ${ours.megabytes} MB`;
    rows.push({ work: load.work, peer: "with no data", target: 1.3, ours: ours.totals, theirs: theirs.totals, note });
  }
  return rows;
};

/** A system whose pool stays mounted, as that of a running one does. */
class Subject implements AsyncDisposable {
  readonly updates: number[] = [];
  readonly boots: number[] = [];
  megabytes = 0;
  #current = "bench";

  private constructor(
    private readonly image: string,
    private readonly system: System & AsyncDisposable,
    private readonly load: Load,
  ) {}

  static async make(model: string, image: string, load: Load): Promise<Subject> {
    time(["cp", "--sparse=always", model, image]);
    const subject = new Subject(image, await openSystem(image), load);
    subject.#offer(0);
    subject.#inside("rm /etc/apt/sources.list.d/*; echo 'deb [trusted=yes] file:/srv ./' >/etc/apt/sources.list");
    subject.#inside("apt-get update; apt-get install shop; mkdir /var/lib/shop");
    load.fill(await subject.#data());
    return subject;
  }

  get totals(): number[] {
    return this.updates.map((seconds, round) => seconds + (this.boots[round] ?? 0));
  }

  async cycle(round: number, driver: string): Promise<void> {
    const name = `round-${round}`;
    this.#offer(round);
    await this.system.pool.commit({ files: true });
    {
      await using _service = this.load.serve(await this.#data(), round);
      this.updates.push(time(ourCommand("gharial", "update", "-r", this.image, "--name", name)).seconds);
    }
    // As the shutdown does.
    await this.system.pool.commit({ files: true });
    const { seconds, megabytes } = timeWithMemory([process.execPath, driver, this.image, name]);
    this.boots.push(seconds);
    this.megabytes = Math.max(this.megabytes, megabytes);
    this.#current = name;
    this.#inside(`grep -x ${round} /usr/share/shop/version`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.system[Symbol.asyncDispose]();
  }

  async #data(): Promise<string> {
    const { root } = await this.system.pool.open(`ROOT/${this.#current}`);
    return join(root.replace("/self/", `/${process.pid}/`), "var/lib/shop");
  }

  #offer(version: number): void {
    const files = { "usr/share/shop/version": `${version}\n` };
    const deb = buildDeb(`${this.image}.debs`, "shop", { version: String(version), files });
    const index = time(["env", "-C", `${this.image}.debs`, "apt-ftparchive", "packages", `shop_${version}.deb`]).stdout;
    const content = readFileSync(deb).toString("base64");
    this.#inside(`cd /srv; echo ${content} | base64 -d >shop_${version}.deb; echo '${index}' >Packages`);
  }

  #inside(script: string): void {
    time(ourCommand("beadm", "-r", this.image, "exec", this.#current, "--", "sh", "-ec", script));
  }
}

function fillMailStore(data: string): void {
  const content = randomBytes(3000);
  for (let count = 0; count < FILES; count++) {
    const folder = join(data, String(Math.floor(count / 1000)));
    if (count % 1000 === 0) mkdirSync(folder);
    writeFileSync(join(folder, String(count)), content);
  }
}

/** A thousand arrive between the update and the reboot, in all folders. */
function deliverMail(data: string, round: number): AsyncDisposable {
  return {
    async [Symbol.asyncDispose](): Promise<void> {
      for (let count = 0; count < 1000; count++) {
        await writeFile(join(data, String(count % (FILES / 1000)), `new-${round}-${count}`), randomBytes(3000));
      }
    },
  };
}

function fillDatabase(data: string): void {
  const chunk = randomBytes(64 * MiB);
  for (let segment = 0; segment < SEGMENTS; segment++) {
    for (let size = 0; size < GiB; size += chunk.length) appendFileSync(join(data, String(segment)), chunk);
  }
}

function startWriter(data: string): AsyncDisposable {
  const writer = spawn(process.execPath, ["-e", WRITER, data], { stdio: "inherit" });
  time(["sleep", "10"]);
  return {
    async [Symbol.asyncDispose](): Promise<void> {
      writer.kill();
      const [status] = (await once(writer, "exit")) as [number | null];
      if (status !== null) throw new Error("the database's writer ended early");
    },
  };
}
