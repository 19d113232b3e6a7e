import { expect, onTestFinished, test } from "vitest";
import { createImage } from "../../src/library/ips.js";
import { workshop } from "../ips/fixtures.js";
import { standInHost } from "../support/zones.js";

test("the host's pkg updates a running zone, whose own systemd restarts the service", async () => {
  const host = await standInHost([]);
  const { publish, repo, pkg, root } = workshop(host.folder);
  onTestFinished(async () => {
    await host.attempt("beadm", ["unmount", "first"]);
    await host.dispose();
  });
  const unit = "[Service]\nType=oneshot\nRemainAfterExit=yes\nExecStart=/bin/cp /opt/version /run/started-with\n";
  for (const version of ["1", "2"]) {
    const files = { "opt/version restart_fmri=app.service": version, "lib/systemd/system/app.service": unit };
    await publish(`app@${version}`, files, "depend type=parent fmri=feature/package/dependency/self");
  }
  await host.boot("model");
  await host.must("beadm", "mount", "first", root);
  await createImage(root, { force: true, publishers: [{ discover: repo }] });

  expect(await pkg("install", "-q", "-r", "app@1")).toMatchObject({ status: 0, stderr: "" });
  expect(await host.inside("model", "systemctl start app; cat /run/started-with")).toBe("1");
  expect(await pkg("update", "-q", "--sync-actuators", "app")).toMatchObject({ status: 0, stderr: "" });
  expect(await host.inside("model", "cat /run/started-with; stat -c ' %U' /opt/version")).toBe("2 root");
});
