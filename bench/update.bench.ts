import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { temporaryFolder } from "../src/base/files.js";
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
/** In files of 30 KB: the least that an update can be, and about what PostgreSQL's server package has. */
const PACKAGE_SIZES = [1, 1500];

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

interface Cycle {
  /** In seconds. */
  readonly update: number;
  readonly boot: number;
  /** The first boot's peak. */
  readonly megabytes: number;
}

const NONE: Load = { work: "none", fill: () => undefined, serve: () => undefined };
const LOADS: readonly Load[] = [
  { work: `${FILES} files of data`, fill: fillMailStore, serve: deliverMail },
  { work: "a busy database of 20 GB", fill: fillDatabase, serve: startWriter },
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
    for (const size of PACKAGE_SIZES) {
      const loaded: Cycle[] = [];
      const bare: Cycle[] = [];
      for (let round = 0; round < ROUNDS; round++) {
        loaded.push(await ours.cycle(size, driver));
        bare.push(await theirs.cycle(size, driver));
      }
      rows.push(compare(`Update of ${size} files and first boot, with ${load.work}`, loaded, bare));
    }
  }
  return rows;
};

function compare(work: string, loaded: readonly Cycle[], bare: readonly Cycle[]): Comparison {
  const total = ({ update, boot }: Cycle): number => update + boot;
  const boot = median(loaded.map((cycle) => cycle.boot));
  const note = `first boot ${boot.toFixed(2)} s and ${Math.max(...loaded.map((cycle) => cycle.megabytes))} MB`;
  return { work, peer: "with no data", target: 1.3, ours: loaded.map(total), theirs: bare.map(total), note };
}

/** A system whose pool stays mounted, as that of a running one does. */
class Subject implements AsyncDisposable {
  #round = 0;
  #current = "bench";

  private constructor(
    private readonly image: string,
    private readonly system: System & AsyncDisposable,
    private readonly load: Load,
  ) {}

  static async make(model: string, image: string, load: Load): Promise<Subject> {
    time(["cp", "--sparse=always", model, image]);
    const subject = new Subject(image, await openSystem(image), load);
    await subject.#offer(1);
    subject.#inside("rm /etc/apt/sources.list.d/*; echo 'deb [trusted=yes] file:/srv ./' >/etc/apt/sources.list");
    subject.#inside("apt-get update; apt-get install shop; mkdir /var/lib/shop");
    load.fill(await subject.#data());
    return subject;
  }

  async cycle(size: number, driver: string): Promise<Cycle> {
    const round = ++this.#round;
    const name = `round-${round}`;
    await this.#offer(size);
    await this.system.pool.commit({ files: true });
    let update: number;
    {
      await using _service = this.load.serve(await this.#data(), round);
      update = time(ourCommand("gharial", "update", "-r", this.image, "--name", name)).seconds;
    }
    // As the shutdown does.
    await this.system.pool.commit({ files: true });
    const { seconds, megabytes } = timeWithMemory([process.execPath, driver, this.image, name]);
    this.#current = name;
    this.#inside(`grep -x ${round} /usr/share/shop/version`);
    return { update, boot: seconds, megabytes };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.system[Symbol.asyncDispose]();
  }

  /** A path by which other processes reach the dataset too. */
  async #top(dataset: string): Promise<string> {
    const { root } = await this.system.pool.open(dataset);
    return root.replace("/self/", `/${process.pid}/`);
  }

  async #data(): Promise<string> {
    return join(await this.#top(`ROOT/${this.#current}`), "var/lib/shop");
  }

  async #offer(size: number): Promise<void> {
    const version = String(this.#round);
    const files: Record<string, string> = { "usr/share/shop/version": `${version}\n` };
    for (let count = 1; count < size; count++) files[`usr/share/shop/${count}`] = randomBytes(15_000).toString("hex");
    using folder = temporaryFolder("/var/tmp");
    const archive = await this.#top("shared/srv");
    const deb = buildDeb(folder.path, "shop", { version, files });
    const index = time(["env", "-C", folder.path, "apt-ftparchive", "packages", "."]).stdout;
    copyFileSync(deb, join(archive, basename(deb)));
    writeFileSync(join(archive, "Packages"), index);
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
