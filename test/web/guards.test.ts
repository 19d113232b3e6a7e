import { request } from "node:http";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { startSite } from "../support/browser.js";
import { skipUnlessRoot, startBin, tool } from "../support/commands.js";
import { standInDisk } from "../support/disks.js";
import { standInNetwork } from "../support/network.js";
import { systemImage } from "../support/pools.js";

beforeEach(skipUnlessRoot);

const statusOf = (url: string, { headers = {}, body = undefined } = {}) =>
  new Promise((resolve, reject) => {
    request(url, { method: body === undefined ? "GET" : "POST", headers }, (response) =>
      resolve(response.resume().statusCode),
    )
      .on("error", reject)
      .end(body);
  });

test.each([
  ["the installer", () => ["install", "--web", "--disk", standInDisk().path]],
  ["the console", async () => ["console", "-r", await systemImage()]],
])("every route of %s needs the token, its own host and its own origin", async (_, argsOf) => {
  const { url } = await startSite(await argsOf());
  const { origin, port } = new URL(url);
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/[0-9a-f]{32}\/$/);
  expect(tool("ss", "-Hltn", `sport = ${port}`)).toMatch(/^LISTEN +\d+ +\d+ +127\.0\.0\.1:\d+ +\S+ *\n$/);
  for (const route of ["", "page.js", "page.css", "icon.svg", "view", "answer", "act", "go", "files/install.yaml"]) {
    const body = ["answer", "act", "go"].includes(route) ? "{}" : undefined;
    const refused = [
      statusOf(`${origin}/${route}`, { body }),
      statusOf(`${origin}/${"0".repeat(32)}/${route}`, { body }),
      statusOf(url + route, { body, headers: { host: `rebound.example:${port}` } }),
      statusOf(url + route, { body, headers: { origin: "http://other.example" } }),
      statusOf(url + route, { body, headers: { origin: "http://127.0.0.1:1" } }),
      statusOf(url + route, { body, headers: { origin: "null" } }),
    ];
    expect(await Promise.all(refused), route).toEqual(Array(6).fill(403));
  }
  const { page, visit } = await (await fetch(`${url}view`)).json();
  const answers = [
    statusOf(url, { headers: { host: "localhost:8000", origin: "http://localhost:8000" } }),
    statusOf(`${url}files/install.yaml`),
    statusOf(`${url}act`, { body: "not JSON" }),
    statusOf(`${url}act`, { body: JSON.stringify({ page, visit, id: "destroy" }) }),
    statusOf(`${url}act`, { body: JSON.stringify({ page, visit: 99, id: "next" }) }),
    statusOf(`${url}answer`, { body: JSON.stringify({ page, id: "x".repeat(40_000) }) }),
  ];
  expect(await Promise.all(answers)).toEqual([200, 404, 400, 409, 409, 413]);
});

test("beyond loopback it speaks only HTTPS, with the certificate that it names", async () => {
  using network = await standInNetwork(
    "ip link add br0 type bridge; ip address add 192.0.2.1/24 dev br0; ip link set br0 up",
  );
  const args = ["install", "--web", "--listen", "192.0.2.1", "--port", "8443", "--disk", standInDisk().path];
  const { child, output, done } = startBin("gharial", args, { wrapper: network.wrapper });
  onTestFinished(() => void child.kill());
  await expect.poll(() => output.stderr).toMatch(/SHA-256 must be\n.+\n/);
  expect(output.stdout).toMatch(/^https:\/\/192\.0\.2\.1:8443\/\w+\/\n$/);
  const asked = `printf 'GET ${new URL(output.stdout).pathname} HTTP/1.0\\r\\nHost: 192.0.2.1:8443\\r\\n\\r\\n' | openssl s_client -ign_eof -connect 192.0.2.1:8443`;
  const [program, ...words] = network.wrapper;
  expect(tool(program, ...words, "sh", "-c", asked)).toContain("200 OK");
  const fingerprint = tool(program, ...words, "sh", "-c", `${asked} | openssl x509 -noout -fingerprint -sha256`);
  expect(output.stderr).toContain(fingerprint.split("=")[1]);
  child.kill("SIGINT");
  expect((await done).status).toBe(130);
});
