import { spawn } from "node:child_process";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { findTool } from "../../src/base/run.js";
import { changeImage, createImage } from "../../src/library/ips.js";
import { install, listen, put, relay, succeeds, workshop } from "../ips/fixtures.js";
import { binPath, tool } from "../support/commands.js";

// `npm run test:system` installs both tools.

test("nginx serves a static export, and a second export brings an update", async () => {
  const nginx = findTool("nginx") ?? expect.unreachable("nginx is not installed");
  const { folder, repo, root, publish, read } = workshop();
  const [site, socket] = [join(folder, "site"), join(folder, "socket")];
  await publish("c++/app@1", { app: "1" });
  await succeeds("pkgrepo", "export-static", "-s", repo, site);
  chmodSync(folder, 0o755);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((name) => `${name}_temp_path ${folder}/tmp;`)
    .join(" ");
  const config = `daemon off; master_process off; pid ${folder}/pid; events {} http { access_log off; ${temporary} server { listen unix:${socket}; root ${site}; } }`;
  const server = spawn(nginx, ["-e", "stderr", "-c", put(join(folder, "nginx.conf"), config)], { stdio: "ignore" });
  onTestFinished(() => void server.kill());
  const url = await listen(({ url: path }, response) =>
    relay({ socketPath: socket, path }, response).on("error", () => response.writeHead(503).end()),
  );
  await vi.waitFor(async () => expect((await fetch(`${url}versions/0/`)).status).toBe(200), 30_000);

  const image = await createImage(root, { publishers: [{ discover: url }] });
  await install(image, "app");
  await publish("c++/app@2", { app: "2" });
  await succeeds("pkgrepo", "export-static", "-s", repo, site);
  await changeImage(image, { kind: "update", patterns: [] });
  expect(read("app")).toBe("2");
});

test("Ansible's pkg5 and pkg5_publisher modules drive it", async () => {
  const { folder, repo, root, publish } = workshop();
  await publish("app@1", { app: "1" });
  await publish("app@2", { app: "2" });
  await createImage(root);
  chmodSync(
    put(join(folder, "bin/pkg"), `#!/bin/sh\nexec ${process.execPath} ${binPath("pkg")} -R ${root} "$@"\n`),
    0o755,
  );
  const publisher = {
    "community.general.pkg5_publisher": { name: "site", origin: [`file://${repo}/`], sticky: true, enabled: true },
  };
  const [first, latest] = [{ name: "app@1" }, { name: "app", state: "latest" }].map((one) => ({
    "community.general.pkg5": one,
  }));
  const play = {
    hosts: "localhost",
    gather_facts: false,
    environment: { PATH: `${folder}/bin:/usr/bin:/bin` },
    tasks: [publisher, publisher, first, latest, latest],
  };
  const playbook = put(join(folder, "play.json"), JSON.stringify([play]));
  expect(tool("sh", "-c", 'HOME="$1" ansible-playbook "$0" </dev/null 2>&1 | cat', playbook, folder)).toMatch(
    /ok=5 +changed=3 .*failed=0/,
  );
  expect(readFileSync(join(root, "app"), "utf8")).toBe("2");
});
