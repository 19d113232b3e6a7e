import { join } from "node:path";
import { beforeEach, expect, test } from "vitest";
import { changeImage } from "../../src/library/ips.js";
import { skipUnlessRoot, tool } from "../support/commands.js";
import { install, OWNED, put, succeeds, workshop } from "./fixtures.js";

beforeEach(skipUnlessRoot);

const dump = (root: string) =>
  tool("sh", "-c", 'cd "$0"; find opt | sort | xargs getfattr -d -e hex -m "^(user|system|security.cap)"', root);

test("capabilities, ACLs and other extended attributes go from a folder to an image, and are repaired", async () => {
  const { folder, repo, root, image, pkg } = workshop();
  const proto = join(folder, "proto");
  for (const name of ["ping", "logs/plain", "logs/noted"]) put(join(proto, "opt", name), name);
  tool("setcap", "cap_net_raw,cap_setuid+ep", join(proto, "opt/ping"));
  tool("setfattr", "-n", "user.binary", "-v", "0x00ff20", join(proto, "opt/logs/noted"));
  tool("setfattr", "-n", "user.empty", join(proto, "opt/logs/noted"));
  tool("setfacl", "-m", "group:4:rx,default:group:4:rx", join(proto, "opt/logs"));
  const actions = await succeeds("pkgsend", "generate", proto);
  const manifest = put(join(folder, "app.p5m"), `set name=pkg.fmri value=app@1\n${actions}`);
  await succeeds("pkgsend", "-s", repo, "publish", "-d", proto, manifest);
  await install(await image(), "app");
  expect(dump(root)).toBe(dump(proto));
  expect(tool("getcap", join(root, "opt/ping"))).toContain("cap_setuid,cap_net_raw=ep");

  tool("setcap", "-r", join(root, "opt/ping"));
  tool("setfacl", "-k", join(root, "opt/logs"));
  expect((await pkg("verify")).stdout).toMatch(/posix_acl_default: none should be.*security\.capability: none/s);
  expect((await pkg("fix")).status).toBe(0);
  expect(dump(root)).toBe(dump(proto));
});

test("an update changes and removes them, and an edited file keeps its own", async () => {
  const { root, publish, image: create } = workshop();
  const first = "xattr=user.a=one xattr=user.b=0sdHdv";
  for (const [version, xattrs] of [first, "xattr=user.a=0x32"].entries()) {
    const files = { [`opt/file ${xattrs}`]: "same", [`opt/conf preserve=true ${xattrs}`]: `${version}` };
    await publish(`app@${version}`, files, `dir path=opt ${OWNED} mode=0755 ${xattrs}`);
  }
  const image = await create();
  await install(image, "app@0");
  expect(dump(root)).toContain("user.a=0x6f6e65\nuser.b=0x74776f");
  tool("setfattr", "-n", "user.mine", "-v", "0x01", put(join(root, "opt/conf"), "edited"));
  await changeImage(image, { kind: "update", patterns: [] });
  expect(dump(root).match(/user.*/g)).toEqual(["user.a=0x32", "user.a=0x32", "user.mine=0x01", "user.a=0x32"]);
});

test("one that is malformed is not published, and one that the kernel refuses leaves the image as it was", async () => {
  const { publish, image: create } = workshop();
  for (const bad of ["user.a", "user.a=0x1", "security.selinux=label"])
    await expect(publish("bad@1", { [`file xattr=${bad}`]: "" })).rejects.toThrow("extended attribute");
  await publish("app@1", { "opt/file xattr=security.capability=junk": "" });
  const image = await create();
  await expect(install(image, "app")).rejects.toThrow(/^opt\/file: cannot set .* security\.capability/);
  expect(image.packages).toEqual([]);
});
