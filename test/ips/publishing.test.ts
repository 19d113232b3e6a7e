import { randomBytes } from "node:crypto";
import { cpSync, linkSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { describeError } from "../../src/base/errors.js";
import { findTool } from "../../src/base/run.js";
import { changeImage, createImage, Repository, setProperties, setPublishers } from "../../src/library/ips.js";
import { certificateHash, readCertificateFile } from "../../src/ips/signing/certificates.js";
import { bin, startBin, tool } from "../support/commands.js";
import { AUTHORITY, certificate, depot, install, payloadsIn, put, succeeds, treeOf, workshop } from "./fixtures.js";

const whyRefused = (image, name: string) => install(image, name).then(() => "it was installed", describeError);

test.each(["folder", "tar file"])("a %s goes through generate, a depot and install unchanged", async (form) => {
  const { folder, repo, root, image } = workshop();
  const proto = join(folder, "proto");
  put(join(proto, "var/it's a=b"), "odd");
  // Larger than what is handled in one piece, and enough for worker threads.
  put(join(proto, "var/large"), Buffer.alloc(34e6, randomBytes(1000)));
  linkSync(join(proto, "var/large"), join(proto, "same"));
  symlinkSync("var/large", join(proto, "link"));
  const source = form === "folder" ? proto : join(folder, "proto.tar");
  if (source !== proto) tool("tar", "cf", source, "--owner=root", "--group=root", "-C", proto, ".");
  const manifest = put(
    join(folder, "app.p5m"),
    `set name=pkg.fmri value=app@1\n${await succeeds("pkgsend", "generate", source)}`,
  );
  const { url } = await depot(repo, { mode: "writable" });
  const said = await succeeds("pkgsend", "-s", url, "publish", source === proto ? "-d" : "-b", source, manifest);
  expect(said).toMatch(/^pkg:\/\/site\/app@1,5\.11:\d{8}T\d{6}Z\nPUBLISHED\n$/);
  await install(await image(url), "app");
  expect(treeOf(root)).toBe(treeOf(proto));
});

test("generate reads an SVR4 package, as a folder and as a datastream", async () => {
  const { folder } = workshop();
  const source = join(folder, "DEMO");
  put(join(source, "pkginfo"), 'PKG=DEMO\nNAME="A demo"\nBASEDIR=/opt\n');
  put(join(source, "pkgmap"), ": 1 1\n1 e none demo.conf 0640 root sys 2 0 0\n1 s none link=demo.conf\n");
  put(join(source, "reloc/demo.conf"), "x\n");
  const script = `cd "$0"; printf '# PaCkAgE DaTaStReAm\\nDEMO 1 1\\n# end of header\\n' | dd bs=512 conv=sync status=none >../stream; find . | cpio -o -H odc --quiet >>../stream`;
  const sources = findTool("cpio") ? [source, (tool("sh", "-c", script, source), join(folder, "stream"))] : [source];
  for (const one of sources) {
    expect(await succeeds("pkgsend", "generate", one)).toContain(
      "file opt/demo.conf group=sys mode=0640 owner=root path=opt/demo.conf preserve=true\nlink path=opt/link",
    );
  }
});

test.each(["path", "depot"])("a package is published step by step, to a %s", async (kind) => {
  const { folder, repo, image, read } = workshop();
  const env = { PKG_REPO: kind === "path" ? repo : (await depot(repo, { mode: "writable" })).url, PKG_TRANS_ID: "" };
  const send = async (...args: string[]) => (await bin("pkgsend", args, { env })).stdout.trim();
  env.PKG_TRANS_ID = await send("open", "-n", "app@2");
  expect(await send("close", "-A")).toBe("ABANDONED");

  env.PKG_TRANS_ID = (await send("open", "app@1")).replace("export PKG_TRANS_ID=", "");
  await send("add", "file", put(join(folder, "content"), "text"), "path=a b", "mode=0644", "owner=root", "group=root");
  await send("include", put(join(folder, "more.p5m"), "link path=link target='a b'\n"));
  expect(await send("close")).toMatch(/^PUBLISHED\npkg:\/\/site\/app@1,/);
  await install(await image(), "app");
  expect(read("link")).toBe("text");
});

test("pkg.depotd takes the reference's options and settings, and says which have no effect", async () => {
  const { folder, repo, root, publish, image } = workshop();
  await publish("app@1", { app: "cached" });
  await install(await image((await depot(repo)).url), "app");
  const [payload] = payloadsIn(repo);
  rmSync(payload);
  const settings = put(
    join(folder, "depot.cfg"),
    `[pkg]\nINST_ROOT = "${repo}"\nreadonly = True  # safe\nthreads = 9\n`,
  );
  const server = startBin("pkg.depotd", [
    "--cfg",
    settings,
    "-p",
    "0",
    "--mirror",
    "--image-root",
    root,
    "--debug=headers",
  ]);
  onTestFinished(() => void server.child.kill());
  await expect.poll(() => server.output.stdout, { message: server.output.stderr }).toContain("(mirror)");
  const [url] = /http\S+/.exec(server.output.stdout);
  expect((await fetch(`${url}site/file/1/${basename(payload)}`)).status).toBe(200);
  await expect.poll(() => server.output.stderr).toMatch(/--threads has no effect.*\n.*"user-agent"/);
});

test("a bad manifest is refused with its lines, and publishes nothing", async () => {
  const { folder, repo } = workshop();
  const manifest = put(
    join(folder, "bad.p5m"),
    "set name=pkg.fmri value=app@1\ndir path=a owner=root group=bin\ndepend type=wish fmri=b\n",
  );
  const { status, stderr } = await bin("pkgsend", ["publish", "-s", repo, manifest]);
  expect([status, stderr]).toEqual([1, expect.stringMatching(/bad\.p5m:2: .*mode\n.*bad\.p5m:3: .*type/)]);
  expect(Repository.open(repo).publishers()).toEqual([]);
});

test("verify reports a dependency that nothing meets and a damaged payload, and remove keeps shared files", async () => {
  const { repo, publish } = workshop();
  await publish("leaf@1", { shared: "shared", own: "own" });
  await publish("top@1", { also: "shared" }, "depend type=require fmri=leaf@1");
  await succeeds("pkgrepo", "verify", "-s", repo);
  await succeeds("pkgrepo", "remove", "-s", repo, "leaf");
  expect(payloadsIn(repo)).toHaveLength(1);
  expect(await bin("pkgrepo", ["verify", "-s", repo])).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/top@1.*require dependency on leaf@1\n$/),
  });
  writeFileSync(payloadsIn(repo)[0], "junk");
  expect((await bin("pkgrepo", ["verify", "--disable", "dependency", "-s", repo])).stdout).toMatch(
    /of also: it is damaged/,
  );
});

test("pkgrecv copies with dependencies to a repository and to an archive that tar reads and pkg installs from", async () => {
  const { folder, repo, root, publish, pkg, read } = workshop();
  const long = `lib/${"long".repeat(25)}`;
  await publish(`${long}@1`, { leaf: "leaf" });
  await publish("top@1", { top: "top" }, `depend type=require fmri=${long}`);
  const [copy, archive] = [join(folder, "copy"), join(folder, "top.p5p")];
  await succeeds("pkgrepo", "create", copy);
  await succeeds("pkgrecv", "-s", (await depot(repo)).url, "-d", copy, "-r", "top");
  tool("diff", "-r", join(repo, "publisher/site/pkg"), join(copy, "publisher/site/pkg"));
  await succeeds("pkgrecv", "-s", copy, "-d", archive, "-a", "*");
  expect(tool("tar", "tf", archive)).toMatch(/^pkg5\.index\.0\.gz\n.*(long){25}/s);
  await createImage(root);
  expect(await pkg("install", "-g", archive, "top")).toMatchObject({ status: 0 });
  expect(read("leaf")).toBe("leaf");

  const rules = put(join(folder, "rules"), "<transform set name=pkg.fmri -> edit value //site/ //other/>\n");
  await succeeds("pkgrecv", "-s", repo, "-d", copy, "--mog-file", rules, long);
  await succeeds("pkgrepo", "remove", "-s", repo, "top");
  await succeeds("pkgrecv", "-s", repo, "-d", copy, "--clone");
  expect(await succeeds("pkgrepo", "list", "-H", "-s", copy)).toMatch(/^other +lib\S+ +1:\S+\nsite +lib\S+ +1:\S+\n$/);
});

test("signatures need a sound chain to an anchor, the required names, and no revocation", async () => {
  const { folder, repo, root, publish, image: create } = workshop();
  const list = join(folder, "list.crl");
  const anchor = certificate(folder, "anchor", undefined, AUTHORITY);
  const middle = certificate(folder, "middle", "anchor", AUTHORITY);
  const signer = certificate(folder, "signer", "middle", `crlDistributionPoints=URI:file://${list}`);
  const impostor = certificate(folder, "impostor", "signer");
  for (const name of ["good", "forged", "unsigned"]) await publish(`${name}@1`, { [name]: name });
  const { url } = await depot(repo, { mode: "writable" });
  const wide = put(join(folder, "wide.pem"), Buffer.from(`\ufeff${readFileSync(signer.pem, "utf8")}`, "utf16le"));
  await succeeds("pkgsign", "-s", url, "-k", signer.key, "-c", wide, "-i", middle.pem, "good");
  await succeeds(
    "pkgsign",
    "-s",
    repo,
    "-k",
    impostor.key,
    "-c",
    impostor.pem,
    "-i",
    signer.pem,
    "-i",
    middle.pem,
    "forged",
  );

  const image = await create();
  expect(await whyRefused(image, "good")).toContain("not trusted");
  cpSync(anchor.pem, join(root, "etc/certs/CA/anchor.pem"));
  expect(await whyRefused(image, "forged")).toContain("is not an authority");
  setProperties(image, [{ kind: "set", name: "signature-policy", values: ["require-names", "middle"] }]);
  expect(await whyRefused(image, "unsigned")).toContain("not signed");

  const hash = certificateHash(readCertificateFile(middle.pem));
  await setPublishers(image, [{ name: "site", revokeCertificates: [hash] }]);
  expect(await whyRefused(image, "good")).toContain("revoked in this image");
  await setPublishers(image, [{ name: "site", unsetCertificates: [hash] }]);
  await install(image, "good");
  await changeImage(image, { kind: "uninstall", patterns: ["good"] });

  const config = put(
    join(folder, "ca.cnf"),
    `[ca]\ndefault_ca=c\n[c]\ndatabase=${put(join(folder, "index"), "")}\ndefault_md=sha256\ndefault_crl_days=1\n`,
  );
  for (const task of [
    ["-revoke", signer.pem],
    ["-gencrl", "-out", list],
  ])
    tool("openssl", "ca", "-config", config, "-keyfile", middle.key, "-cert", middle.pem, ...task);
  setProperties(image, [{ kind: "set", name: "check-certificate-revocation", values: ["true"] }]);
  expect(await whyRefused(image, "good")).toContain("revoked by its issuer");
});

test("pkgrepo info gives its count in JSON as a number, and as the text that it always gave", async () => {
  const { repo, publish } = workshop();
  for (const name of ["a@1", "a@2", "b@1"]) await publish(name);
  expect(JSON.parse(await succeeds("pkgrepo", "info", "-s", repo, "--json"))).toMatchObject([
    { publisher: "site", packageCount: 2, packages: "2" },
  ]);
});
