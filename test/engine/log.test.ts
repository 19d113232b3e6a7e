import { once } from "node:events";
import { existsSync, readFileSync, statSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { createServer, type Server, type Socket } from "node:net";
import { dirname, join } from "node:path";
import { PassThrough, Writable } from "node:stream";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test, vi } from "vitest";
import {
  FileHandler,
  HttpHandler,
  jsonFormat,
  LogFiles,
  Logger,
  ProgressSocketHandler,
  StreamHandler,
} from "../../src/engine/index.js";
import { scratch } from "../support/commands.js";

const PATIENT = { timeout: 30_000 };
const read = (path: string) => readFileSync(path, "utf8");
const jsonLines = (lines: string) =>
  lines
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

function loggerWith(handler) {
  const log = new Logger();
  log.addHandler(handler);
  return log;
}

/** Listens on loopback, or on a Unix socket, until the test ends. */
async function listen(server: Server, path?: string) {
  const sockets: Socket[] = [];
  server.on("connection", (socket) => sockets.push(socket.on("error", () => undefined)));
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  await once(path ? server.listen(path) : server.listen(0, "127.0.0.1"), "listening");
  return path ?? `127.0.0.1:${server.address().port}`;
}

test("the two logs start in a private folder, and go on where they are moved", () => {
  const log = new Logger();
  const target = join(scratch(), "var/log");
  using files = new LogFiles(log, { name: "job" });
  const first = dirname(files.simple.path);
  expect(statSync(first).mode & 0o777).toBe(0o700);
  log.child("copy").info("before");
  log.debug("two\nlines \x1b[31m");
  log.progress(40.2, "busy");
  log.progress(40.7, "busy");
  files.moveTo(target);
  log.warning("after");

  expect([existsSync(first), files.paths]).toEqual([false, [join(target, "job.log"), join(target, "job-detail.log")]]);
  expect(read(files.simple.path)).toMatch(/^\d\d:\d\d:\d\d before\n\S+ after\n$/);
  expect(
    read(files.detailed.path)
      .replace(/^\S+Z /gm, "")
      .replace(/ +/g, " "),
  ).toBe(
    "gharial.copy info before\ngharial debug two\n lines \\x1b[31m\ngharial progress 40% busy\ngharial warning after\n",
  );
});

test("a log file that cannot be moved goes on where it is", () => {
  using file = new FileHandler(join(scratch(), "a.log"));
  expect(() => file.moveTo(join(file.path, "b.log"))).toThrow();
  loggerWith(file).info("still here");
  expect(read(file.path)).toContain("still here");
});

test("a stream gets JSON lines, of progress alone if asked", async () => {
  const stream = new PassThrough();
  const log = loggerWith(new StreamHandler(stream, { format: jsonFormat, level: "none", progress: true }));
  log.error("not this");
  log.progress(5, "this");
  expect(jsonLines(await text(stream.end()))).toEqual([
    { type: "progress", time: expect.any(String), logger: "gharial", percent: 5, message: "this" },
  ]);
});

test("a stream that is stuck or broken costs records, and neither memory nor the run", () => {
  const stream = new Writable({ write: () => undefined });
  const handler = new StreamHandler(stream);
  const log = loggerWith(handler);
  for (let count = 0; count < 5000; count++) log.info("x".repeat(1000));
  expect(stream.writableLength).toBeLessThan(1_100_000);
  const dropped = handler.dropped;
  stream.destroy(new Error("gone"));
  log.info("late");
  expect(handler.dropped).toBe(dropped + 1);
});

test("an HTTP receiver gets every record in order, also after it has failed once", async () => {
  const bodies: string[] = [];
  let requests = 0;
  const server = createHttpServer(async (request, response) => {
    const body = await text(request);
    if (requests++ > 0) bodies.push(body);
    response.writeHead(requests > 1 ? 204 : 503).end();
  });
  const onFailure = vi.fn();
  await using handler = new HttpHandler(`http://${await listen(server)}/log`, { progress: true, onFailure });
  const log = loggerWith(handler);
  log.info("one");
  log.debug("too low");
  log.progress(50, "two");
  await vi.waitFor(
    () => expect(jsonLines(bodies.join("")).map(({ message }) => message)).toEqual(["one", "two"]),
    PATIENT,
  );
  expect(onFailure.mock.calls).toMatchObject([[{ message: "it answers with status 503" }]]);
});

test("a socket gets only progress, also if it starts to listen late", async () => {
  const path = join(scratch(), "progress.sock");
  const onFailure = vi.fn();
  await using handler = new ProgressSocketHandler(path, { onFailure });
  const log = loggerWith(handler);
  log.progress(10, "early");
  log.error("not progress");
  await vi.waitFor(() => expect(onFailure.mock.calls).toMatchObject([[{ code: "ENOENT" }]]), PATIENT);
  let received = "";
  await listen(
    createServer((socket) => socket.on("data", (chunk) => (received += chunk))),
    path,
  );
  log.progress(100, "late");
  await vi.waitFor(() => expect(jsonLines(received).map(({ percent }) => percent)).toEqual([10, 100]), PATIENT);
});

test("a socket can get Caiman's frames, and is closed with the handler", async () => {
  const server = createServer();
  const handler = new ProgressSocketHandler(await listen(server), { framing: "caiman" });
  loggerWith(handler).progress(42.5, "hi");
  const [socket] = await once(server, "connection");
  await handler[Symbol.asyncDispose]();
  expect(await text(socket)).toBe("\x05\0\0\x0042 hi");
});

test.each(["socket", "http"])("a %s receiver that never reads does not hold up the end", async (kind) => {
  const address = await listen(createServer({ pauseOnConnect: true }));
  const onFailure = vi.fn();
  const options = { progress: true, onFailure };
  const handler =
    kind === "http" ? new HttpHandler(`http://${address}`, options) : new ProgressSocketHandler(address, options);
  const log = loggerWith(handler);
  for (let round = 0; round < 200; round++) {
    log.progress(1, "x".repeat(200_000));
    await new Promise(setImmediate);
  }
  await handler[Symbol.asyncDispose]();
  expect(handler.dropped).toBeGreaterThan(0);
  expect(onFailure).toHaveBeenCalledOnce();
});

test("a bad address is refused when the handler is made", () => {
  expect(() => new ProgressSocketHandler("localhost:99999")).toThrow(/no address of a socket/);
  expect(() => new HttpHandler("ftp://me:secret@localhost")).toThrow('"ftp://me:********@localhost" is no http');
});
