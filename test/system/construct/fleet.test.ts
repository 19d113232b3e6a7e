import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { beforeEach, expect, onTestFinished, test } from "vitest";
import { bin, gharial, repository, scratch, skipUnlessRoot, tool } from "../../support/commands.js";
import { bootGuest, sh } from "../../support/guest.js";
import { statusOf, waitUntilUp } from "../../support/machine.js";
import { build } from "./built.js";

beforeEach(skipUnlessRoot);

/** Where the guest's isolated network has the web server. */
const SERVER = "10.0.2.100";

const release = (files: object[], enable: string[] = []) => ({
  name: "site",
  software: [{ type: "deb", install: ["linux-image-cloud-amd64", "openssh-server", "python3"] }],
  system: { autologin: "root", files, services: { enable } },
  outputs: ["repository"],
});

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  server.close();
  return port;
}

async function startNginx(folder: string) {
  const port = await freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${folder};`);
  const server = `server { listen 127.0.0.1:${port}; root ${folder}/www; access_log ${folder}/access.log; }`;
  const settings = `daemon off; master_process off; pid nginx.pid; events {} http { ${temporary.join(" ")} ${server} }`;
  writeFileSync(join(folder, "nginx.conf"), settings);
  const nginx = spawn("/usr/sbin/nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], { stdio: "inherit" });
  onTestFinished(() => void nginx.kill());
  return port;
}

test("a system from the repository takes an update from nginx, and the playbook stops on a broken one", async () => {
  const folder = scratch();
  const publish = async (manifest: object) => {
    await build(folder, manifest);
    expect((await bin("pkgrepo", ["export-static", "-s", "out/repo", "www"], { cwd: folder })).status).toBe(0);
  };
  const version = (number: number) => ({ path: "/usr/share/site-version", content: `${number}\n` });
  await publish(release([version(1)]));

  tool("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", join(folder, "key"));
  const machine = {
    name: "shop",
    software: [{ type: "ips", origin: "out/repo", install: ["entire"] }],
    publishers: [{ name: "site", origins: [`http://${SERVER}`] }],
    system: { autologin: "root", root: { sshKeys: [readFileSync(join(folder, "key.pub"), "utf8").trim()] } },
    boot: { timeout: 0 },
  };
  writeFileSync(join(folder, "shop.yaml"), JSON.stringify(machine));
  const installed = await gharial(["install", "shop.yaml", "--image", "shop.img", "--debug"], { cwd: folder });
  expect(installed.status, installed.stderr.slice(-2000)).toBe(0);
  expect(installed.stderr).not.toMatch(/\$ (dpkg|apt-get|mmdebstrap|update-initramfs) /);

  const [web, ssh] = [await startNginx(folder), await freePort()];
  const ports = `hostfwd=tcp:127.0.0.1:${ssh}-:22,guestfwd=tcp:${SERVER}:80-cmd:nc -N 127.0.0.1 ${web}`;
  await using guest = await bootGuest({
    disks: [join(folder, "shop.img")],
    extraArguments: ["-netdev", `user,id=lan,restrict=on,${ports}`, "-device", "virtio-net-pci,netdev=lan,romfile="],
  });
  expect((await guest.run("systemctl is-system-running --wait || systemctl --failed")).output).toBe("running");
  expect(await guest.run("pkg verify")).toEqual({ status: 0, output: "" });
  expect(await sh(guest, "dpkg -s bash | grep ^Status")).toBe("Status: install ok installed");
  for (const command of [
    "apt install hello",
    "apt-get update",
    "/usr/bin/apt-get remove -y zstd",
    "dpkg --purge zstd",
  ]) {
    expect((await guest.run(command)).output).toContain("pkg owns this system");
  }

  const rollOut = async (hosts: string[]) => {
    const settings = `ansible_host=127.0.0.1 ansible_port=${ssh} ansible_user=root ansible_python_interpreter=python3`;
    writeFileSync(join(folder, "hosts"), hosts.map((host) => `${host} ${settings}\n`).join(""));
    const options = `-o UserKnownHostsFile=${folder}/known -o StrictHostKeyChecking=no -o ControlPath=none`;
    const args = ["-i", "hosts", "--private-key", "key", "-T", "120", "--ssh-common-args", options];
    const env = { ...process.env, HOME: folder, LC_ALL: "C.UTF-8", ANSIBLE_PIPELINING: "1" };
    const playbook = join(repository, "examples/fleet-update.yml");
    const child = spawn("ansible-playbook", [...args, playbook], {
      cwd: folder,
      env,
      stdio: ["ignore", "pipe", "pipe"],
    });
    const [output, errors, [status]] = await Promise.all([
      text(child.stdout),
      text(child.stderr),
      once(child, "close"),
    ]);
    return { status, output: output + errors };
  };

  await publish(release([version(2)]));
  const good = await rollOut(["first"]);
  expect(good.status, good.output).toBe(0);
  expect(await waitUntilUp(guest)).toBe("running");
  expect(await sh(guest, "cat /usr/share/site-version; hostname; pkg verify")).toBe("2\nshop");
  expect(readFileSync(join(folder, "access.log"), "utf8").match(/\/file\//g)).toHaveLength(1);

  const unit = "[Service]\nType=oneshot\nExecStart=false\n[Install]\nWantedBy=multi-user.target\n";
  await publish(release([version(3), { path: "/etc/systemd/system/till.service", content: unit }], ["till"]));
  const broken = await rollOut(["first", "second"]);
  expect(broken.output).toMatch(/The update did not hold: .*till\.service/);
  expect(broken.output).not.toContain("[second]");
  expect(broken.status).toBe(2);
  await guest.waitFor(/trial boot failed[^]*Command line/);
  await waitUntilUp(guest);
  expect(await statusOf(guest)).toMatchObject({ running: "shop-1", trial: { name: "shop-2", state: "failed" } });
}, 2_400_000);
