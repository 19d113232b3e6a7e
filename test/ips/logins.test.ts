import { expect, test } from "vitest";
import { bin } from "../support/commands.js";
import { depot, listen, relay, workshop } from "./fixtures.js";

const LOGINS = [
  ["ann:100%", "ann:100%"],
  ["ann:a%20b%40c", "ann:a b@c"],
  [":token", ":token"],
  ["token", "token:"],
];

/** A server in front of a depot, which notes the logins that it is sent in `header`. */
async function guarded(header: string) {
  const { repo, publish } = workshop();
  await publish("app@1");
  const { url } = await depot(repo);
  const logins = new Set<string>();
  const front = await listen((request, response) => {
    logins.add(Buffer.from(request.headers[header]?.replace("Basic ", "") ?? "", "base64").toString());
    relay(new URL(new URL(request.url, url).pathname, url).href, response);
  });
  return { url, logins, withLogin: (login: string) => front.replace("://", `://${login}@`) };
}

test.each(LOGINS)("the login %s in a repository's URL arrives whole", async (typed, sent) => {
  const { logins, withLogin } = await guarded("authorization");
  expect(await bin("pkgrepo", ["list", "-s", withLogin(typed)])).toMatchObject({ status: 0, stderr: "" });
  expect([...logins]).toEqual([sent]);
});

test.each(LOGINS)("the login %s in a proxy's URL arrives whole", async (typed, sent) => {
  const { url, logins, withLogin } = await guarded("proxy-authorization");
  const env = { http_proxy: withLogin(typed), no_proxy: "", NO_PROXY: "" };
  expect(await bin("pkgrepo", ["list", "-s", url], { env })).toMatchObject({ status: 0, stderr: "" });
  expect([...logins]).toEqual([sent]);
});

test("a proxy without a scheme is one for HTTP, and one that is no address is refused by name", async () => {
  const { url, logins, withLogin } = await guarded("proxy-authorization");
  const through = (proxy: string) =>
    bin("pkgrepo", ["list", "-s", url], { env: { http_proxy: proxy, no_proxy: "", NO_PROXY: "" } });
  expect(await through(withLogin("ann:secret").replace("http://", ""))).toMatchObject({ status: 0, stderr: "" });
  expect([...logins]).toEqual(["ann:secret"]);
  const { status, stderr } = await through("http://ann:secret@127.0.0.1:port");
  expect([status, stderr]).toEqual([1, expect.stringContaining("http_proxy is not the address")]);
  expect(stderr).not.toContain("secret");
});
