import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { createServer as createSocketServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { fingerprintOf, makeCertificate } from "../../src/base/certificate.js";
import { HttpClient, isTimeout, readBody, withRetries } from "../../src/base/http-client.js";
import { listen } from "../../src/base/http-server.js";

const REQUEST = { timeoutMs: 20_000 };

async function addressOf(server) {
  const listening = await listen(server, "127.0.0.1", 0);
  onTestFinished(() => void server.close().closeAllConnections?.());
  return `127.0.0.1:${listening.port}`;
}

const echo = ({ headers }, response) => response.end(JSON.stringify(headers));
const redirectTo = (location) => (request, response) =>
  request.url === "/echo" ? echo(request, response) : response.writeHead(302, { location }).end();
const headersSeen = async (client, path, headers?) =>
  JSON.parse(String(await readBody(await client.send(path, { ...REQUEST, headers }), 1000)));

test("the login and the private headers do not follow a redirect to another server", async () => {
  const other = await addressOf(createServer(echo));
  const first = await addressOf(createServer(redirectTo(`http://${other}/`)));
  const options = { direct: true, redirects: 1, privateHeaders: { "x-id": "7" } } as const;
  await using client = new HttpClient(`http://me:pw@${first}/`, options);
  expect(await headersSeen(client, "echo")).toMatchObject({ authorization: "Basic bWU6cHc=", "x-id": "7" });
  expect(await headersSeen(client, "echo", { Authorization: "own" })).toMatchObject({ authorization: "own" });
  expect(await headersSeen(client, "away", { "x-all": "1" })).toEqual({
    host: other,
    connection: "keep-alive",
    "x-all": "1",
  });
});

test("redirects are counted, and lead from HTTPS to HTTP only if that is allowed", async () => {
  const pem = await makeCertificate(["127.0.0.1"]);
  const plain = await addressOf(createServer(redirectTo("/again")));
  const secure = await addressOf(createSecureServer({ key: pem, cert: pem }, redirectTo(`http://${plain}/echo`)));
  const statusOf = async (url, options) => {
    await using client = new HttpClient(url, { proxy: undefined, tls: { ca: pem }, redirects: 3, ...options });
    return (await client.send(url, REQUEST)).statusCode;
  };
  vi.stubEnv("no_proxy", "*");
  onTestFinished(() => void vi.unstubAllEnvs());
  expect(await statusOf(`http://${plain}/`, {})).toBe(302);
  expect(await statusOf(`https://${secure}/`, {})).toBe(302);
  expect(await statusOf(`https://${secure}/`, { allowDowngrade: true })).toBe(200);
});

test("a server with another certificate than the pinned one is sent nothing", async () => {
  const pem = await makeCertificate(["127.0.0.1"]);
  const handle = vi.fn((_, response) => response.writeHead(200, { connection: "close" }).end());
  const url = `https://${await addressOf(createSecureServer({ key: pem, cert: pem }, handle))}/`;
  await using wrong = new HttpClient(url, { direct: true, fingerprint: "0".repeat(64) });
  await expect(wrong.send("/", REQUEST)).rejects.toMatchObject({ code: "wrong-server" });
  expect(handle).not.toHaveBeenCalled();
  await using right = new HttpClient(url, { direct: true, fingerprint: fingerprintOf(pem).toUpperCase() });
  for (let count = 0; count < 2; count++) await readBody(await right.send("/", REQUEST), 0);
  expect(handle).toHaveBeenCalledTimes(2);
});

test("a silent server runs into the time limit, and a signal ends a handshake at once", async () => {
  const address = await addressOf(createSocketServer((socket) => socket.resume().on("error", () => undefined)));
  await using slow = new HttpClient(`http://${address}/`, { direct: true });
  await expect(slow.send("/", { timeoutMs: 100 })).rejects.toSatisfy(isTimeout);
  const signal = AbortSignal.timeout(200);
  await using stopped = new HttpClient(`https://${address}/`, { direct: true, connectTimeoutMs: 600_000, signal });
  await expect(stopped.send("/", REQUEST)).rejects.toThrow(/abort/);
});

test("only a failure that may pass is tried again, and only so often", async () => {
  const triesWith = async (message) => {
    const action = vi.fn(() => Promise.reject(new Error(message)));
    const policy = { attempts: 3, mayPass: (error) => error.message === "busy", pauseMs: () => 1 };
    await expect(withRetries(policy, action)).rejects.toThrow(message);
    return action.mock.calls.length;
  };
  expect(await triesWith("busy")).toBe(3);
  expect(await triesWith("gone")).toBe(1);
});
