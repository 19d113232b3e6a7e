import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { menuSettings } from "../../src/configure/boot-menu.js";
import { formatAs, inspectManifest, withoutSecrets } from "../../src/library/manifest.js";
import { richManifest } from "../support/changes.js";
import { gharial, scratch } from "../support/commands.js";
import { writeTree } from "../support/debs.js";
import { serveFolder } from "../support/http.js";
import { inspect, instance, lines, load, PACKAGES, save } from "./support.js";

const FULL = instance(
  `<boot_mods title="Lab" timeout="7">
    <boot_entry default_entry="true"><title_suffix>serial</title_suffix><kernel_args>-B console=ttyb,a=b quiet</kernel_args></boot_entry>
    <boot_entry insert_at="start"><title_suffix>rescue</title_suffix><kernel_args>single</kernel_args></boot_entry>
  </boot_mods>
  <target>
    <disk><disk_name name="c0t0d0"/>
      <partition name="3" action="delete"/>
      <partition name="1" part_type="7"><size val="1gb"/></partition>
      <partition name="2"><size val="20gb" start_sector="4096000"/>
        <slice name="0" in_zpool="tank"><size val="16gb"/></slice>
        <slice name="1" is_swap="true"><size val="4096secs"/></slice>
      </partition>
    </disk>
    <disk whole_disk="True"><disk_prop dev_vendor="Acme" dev_type="ATA" dev_size="100secs"/><gpt_partition name="0" in_vdev="pair"/></disk>
    <logical nodump="true">
      <zpool name="tank" is_root="true"><vdev name="pair"/>
        <filesystem name="opt" in_be="true"><options><option name="compression" value="on"/></options></filesystem>
        <zvol name="swap" use="swap"><size val="2048s"/></zvol>
        <be name="first"/>
      </zpool>
    </logical>
  </target>
  <software name="base">
    <destination><image><facet set="false">facet.doc</facet><property val="true">flush</property></image></destination>
    <source><publisher name="a"><origin name="http://a.invalid"/><mirror name="http://m.invalid"/></publisher></source>
    <software_data action="avoid"><name>b</name></software_data>
    <software_data><name> pkg:/a@1 </name><reject>c</reject></software_data>
  </software>
  <software type="CPIO"><source><dir path="."/></source>
    <software_data action="uninstall"><name>etc/old</name></software_data>
    <software_data><name>etc</name><reject>etc/no</reject></software_data>
  </software>
  <configuration type="zone" name="web" source="file:///web.cfg"/>
  <source><publisher><origin name="http://later.invalid"/></publisher></source>`,
  'name="lab" http_proxy="proxy.invalid:8080" auto_reboot="true"',
);

const BUILD = `<!DOCTYPE dc SYSTEM "/nowhere/dc.dtd.1">
<dc><distro name="My Media">
  <distro_spec><img_params><media_im><max_size><size val="2gb"/></max_size></media_im></img_params></distro_spec>
  <target><logical><zpool name="rpool" action="use_existing"><filesystem name="dc/x" action="preserve"/></zpool></logical></target>
  <software name="get"><destination><xi:include xmlns:xi="http://www.w3.org/2003/XInclude" href="/nowhere/image.xml"/></destination>
    <software_data><name>entire</name></software_data></software>
  <execution><checkpoint name="get" mod_path="m" checkpoint_class="C" log_level="INFO"><args>a  b</args>
    <kwargs><arg name="root_password"> canary</arg><arglist name="l"><argitem>1</argitem></arglist></kwargs></checkpoint></execution>
  <configuration name="get" source="/p.xml"><validation path="/bin/true"/></configuration>
</distro></dc>`;
const IMAGE = '<image img_root="{PKG_IMAGE_PATH}"><facet>facet.doc</facet></image>';

const include = (href: string, content = "") =>
  `<i:include xmlns:i="http://www.w3.org/2001/XInclude" href="${href}">${content}</i:include>`;

describe("an install manifest", () => {
  test("gets the DTD's defaults", async () => {
    expect(await load(instance())).toMatchObject({
      name: "solaris",
      target: { swap: "auto", dump: "auto", pools: [{ name: "rpool" }] },
      software: [{ type: "ips", install: ["pkg:/entire"] }],
    });
  });

  test("is read in full", async () => {
    const manifest = await load(FULL);
    expect(manifest).toMatchObject({
      name: "first",
      label: "lab",
      proxy: "http://proxy.invalid:8080",
      reboot: true,
      zones: [{ name: "web", source: "file:///web.cfg" }],
      publishers: [{ origins: ["http://later.invalid"] }],
      unused: [],
    });
    expect(manifest.target).toMatchObject({
      dump: "off",
      disks: [
        {
          name: "c0t0d0",
          wipe: false,
          partitions: [
            { number: 3, action: "delete" },
            { number: 1, type: "0x07", size: "1gb" },
            { number: 2, size: "16gb", start: "4096000s", pool: "tank" },
            { type: "swap", size: "4096s" },
          ],
        },
        { vendor: "Acme", kind: "sata", minSize: "100s", wipe: true, partitions: [{ number: 1, vdev: "pair" }] },
      ],
      pools: [
        {
          vdevs: [{ redundancy: "mirror" }],
          datasets: [{ name: "opt", shared: false, options: { compression: "on" } }],
          volumes: [{ use: "swap", size: "1048576B" }],
        },
      ],
    });
    expect(manifest.software).toMatchObject([
      {
        facets: { "facet.doc": false },
        properties: { flush: true },
        publishers: [{ name: "a", origins: ["http://a.invalid"], mirrors: ["http://m.invalid"] }],
        install: [],
        actions: [
          { action: "avoid", names: ["b"] },
          { action: "install", names: ["pkg:/a@1"], reject: ["c"] },
        ],
      },
      { type: "cpio", include: [], remove: ["etc/old"] },
      { type: "cpio", include: ["etc"], skip: ["etc/no"], remove: [], owners: "keep" },
    ]);
    expect(menuSettings(manifest)).toEqual({
      description: "Lab serial",
      timeout: 7,
      kernelArguments: ["console=ttyS1", "a=b", "quiet"],
      extraEntries: [{ titleSuffix: "rescue", kernelArguments: ["single"], at: "start" }],
    });
  });

  const titled = (declaration = "") => `${declaration}${instance(`<boot_mods title="Grüße"/>${PACKAGES}`)}`;
  const declaring = (encoding: string) => titled(`<?xml version="1.0" encoding="${encoding}"?>\n`);
  test.each([
    ["a byte-order mark and CRLF", `\uFEFF${declaring("UTF-8").replaceAll("\n", "\r\n")}`],
    ["UTF-16 that still declares UTF-8", Buffer.from(`\uFEFF${declaring("UTF-8")}`, "utf16le")],
    ["declared Latin-1", Buffer.from(declaring("ISO-8859-1"), "latin1")],
    ["a blank line before the declaration", `\n${declaring("UTF-8")}`],
    ["an internal entity", `<!DOCTYPE auto_install [<!ENTITY g "Gr&#252;">]>${titled().replace("Grü", "&g;")}`],
  ])("reads the same with %s", async (_, content) => {
    expect((await load(content)).boot.title).toBe("Grüße");
  });
});

describe("a constructor manifest", () => {
  test.each(["image.xml", "include/image.xml"])("finds an include with a Solaris path as %s", async (path) => {
    const manifest = await load(BUILD, { [path]: IMAGE });
    expect(manifest.software[0]).toMatchObject({ destination: "{PKG_IMAGE_PATH}", facets: { "facet.doc": true } });
    expect(manifest.build).toMatchObject({
      name: "My Media",
      maxSize: "2gb",
      stopOnError: true,
      steps: [{ name: "get", logLevel: "info", args: "a  b", kwargs: { root_password: " canary", l: ["1"] } }],
      configurations: [{ type: "user", validator: { path: "/bin/true", onError: "stop" } }],
    });
    expect(JSON.stringify(withoutSecrets(manifest))).not.toContain("canary");
  });

  test("names the included file for a mistake in it", async () => {
    const { problems } = await inspect(BUILD, { "image.xml": "<image>\n<facte/></image>" });
    expect(problems).toMatchObject([{ place: { file: expect.stringMatching(/image\.xml$/), line: 2 } }]);
  });
});

describe("mistakes", () => {
  const disk = (content: string) =>
    instance(`<target><disk><disk_name name="a"/>${content}</disk></target>${PACKAGES}`);
  const laughs = Array.from({ length: 9 }, (_, n) => `<!ENTITY a${n + 1} "${`&a${n};`.repeat(10)}">`).join("");
  test.each(
    [
      [instance("<software>"), "3: this is not well-formed XML"],
      [instance(`<targte/>${PACKAGES}`), '2: unknown element <targte> in <ai_instance> Did you mean "target"?'],
      [instance(`${PACKAGES}\n<target/>`), "3: <target> must come before <software>"],
      [instance(PACKAGES, 'auto_reboot="yes"'), '1: "auto_reboot" of <ai_instance> must be false or true'],
      [instance(`<target><logical><zpool nmae="a"/></logical></target>${PACKAGES}`), 'Did you mean "name"?'],
      [instance("<software/>"), "needs <software> that installs something"],
      [disk('<slice name="0"><size val="20"/></slice>'), "2: target.disks[0].partitions[0].size must be a size"],
      [disk('<partition name="1"><slice name="3" action="preserve"/></partition>'), "cannot be preserved"],
      [instance(`${PACKAGES}<gharial>\nsystem:\n  timezone: Mars</gharial>`), '4: unknown time zone "Mars"'],
      [Buffer.from(instance(PACKAGES, 'name="ü"'), "latin1"), "1: this value is not valid UTF-8"],
      [
        `<!DOCTYPE auto_install SYSTEM "a.dtd">${instance(`${PACKAGES}&gone;`)}`,
        "2: this is not well-formed XML: Entity 'gone'",
      ],
      [instance(include("nowhere.xml")), "2: the included file is missing"],
      [instance(include("document")), "includes itself"],
      ["<distribution/>", "dialect of OpenSolaris"],
      [instance("<target><target_device/></target>"), "dialect of Solaris 11 Express"],
      ["<html/>", "neither a manifest nor a profile"],
      [`<a>${" ".repeat(17_000_000)}</a>`, "larger than the limit of 16 MiB"],
      ["<a>".repeat(40) + "</a>".repeat(40), "nested more than 32 deep"],
      ["<a>".repeat(50_000), "nested more than 32 deep"],
      [`<a>${"<b/>".repeat(100_000)}</a>`, "more than 100000 elements"],
      [`<!DOCTYPE a [<!ENTITY a0 "ha">${laughs}]><a>&a9;</a>`, "entities expand to many times the size of the file"],
      [`<a>${include("x", "<i:fallback/>").repeat(65)}</a>`, "more than 64 includes"],
    ].map(([content, message]) => [message, content]),
  )("%s", async (message, content) => {
    expect(lines((await inspect(content)).problems)).toEqual([expect.stringContaining(message)]);
  });

  test("no DTD, entity or include is fetched", async () => {
    using server = await serveFolder(writeTree(scratch(), { x: PACKAGES }));
    const url = `http://${server.address}/x`;
    const problemsOf = async (content) => lines((await inspect(content)).problems);
    expect(await problemsOf(`<!DOCTYPE auto_install SYSTEM "${url}">${instance()}`)).toEqual([]);
    expect(await problemsOf(`<!DOCTYPE a [\n<!ENTITY e SYSTEM "${url}">]>${instance("&e;")}`)).toEqual([
      expect.stringContaining("2: the external entity e"),
    ]);
    expect(await problemsOf(instance(include(url)))).toEqual([expect.stringContaining("nothing is ever fetched")]);
    expect(server.requests).toEqual([]);
  });

  test("no damage makes the reader throw", async () => {
    const junk = fc.constantFrom("", "<", ">", '"', "/", "&", "<a/>", "constructor", "<gharial>a: [</gharial>", "\0");
    const folder = scratch();
    await fc.assert(
      fc.asyncProperty(fc.nat(FULL.length), fc.nat(12), junk, async (at, cut, put) => {
        writeTree(folder, { m: FULL.slice(0, at) + put + FULL.slice(at + cut) });
        const { document, problems } = await inspectManifest(join(folder, "m"));
        expect(document !== undefined || problems.length > 0).toBe(true);
      }),
      { seed: 1, numRuns: 200 },
    );
  });
});

describe("what has no counterpart", () => {
  const install = (file: string) => gharial(["install", file, "--dry-run", "--image", join(scratch(), "a.img")]);

  test("is named by check, which still succeeds", async () => {
    const file = save(instance(`${PACKAGES}\n<software type="DU"/>\n<add_drivers><search_all/></add_drivers>`));
    const { status, stderr } = await gharial(["check", file]);
    expect(status).toBe(0);
    expect(stderr).toContain(":3: notice: not used: software of type DU");
    expect(stderr).toContain(":4: notice: not used: add_drivers");
  });

  test.each([
    ["another disk could be written", `<target><disk><iscsi source="dhcp"/></disk></target>${PACKAGES}`],
    [
      "no system would be installed",
      '<software type="ARCHIVE"><source><file uri="file:///a.uar"/></source></software>',
    ],
  ])("is refused by install if %s, also after conversion", async (message, content) => {
    const converted = await gharial(["convert", save(instance(content)), "--to", "yaml"]);
    expect(converted.status).toBe(0);
    expect(await install(save(converted.stdout))).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(message),
    });
  });
});

describe("conversion loses nothing", () => {
  async function expectRoundTrips(folder: string, text: string) {
    const read = async (content: string) => {
      const { document, problems } = await inspectManifest(join(writeTree(folder, { m: content }), "m"));
      expect(lines(problems)).toEqual([]);
      return document.manifest;
    };
    const manifest = await read(text);
    for (const syntax of ["yaml", "xml"] as const)
      expect(await read(await formatAs(syntax, manifest))).toEqual(manifest);
    return formatAs("xml", manifest);
  }

  test("of Caiman's manifests, which need no extension", async () => {
    const folder = writeTree(scratch(), { "image.xml": IMAGE });
    await expectRoundTrips(folder, FULL);
    for (const text of [
      instance(`<target><logical><zpool name="a" is_root="true"/></logical></target>${PACKAGES}`),
      BUILD,
    ]) {
      expect(await expectRoundTrips(folder, text)).not.toContain("<gharial");
    }
  });

  test("of a manifest with all that Caiman lacks", async () => {
    const folder = scratch();
    const manifest = richManifest(folder);
    Object.assign(manifest.target, {
      disks: [{}, { serial: "1", partitions: [{ size: "50%" }, { action: "reuse" }] }],
    });
    const more = [
      { type: "archive", source: "https://a.invalid/a.tgz", sha256: "0".repeat(64), owners: "root" },
      { type: "svr4", remove: ["ACMEold"] },
      { type: "ips", origin: "repo", variants: { "variant.arch": "i386" }, properties: { policy: "verify" } },
      { type: "p5i", origins: ["a.p5i"], image: "create" },
    ];
    await expectRoundTrips(folder, JSON.stringify({ ...manifest, software: [...manifest.software, ...more] }));
  });

  test("of any text", async () => {
    const folder = scratch();
    const piece = fc.oneof(
      fc.string({ unit: "binary" }),
      fc.constantFrom("]]>", "&", "\r\n", "\n\n ", "\0", "\uffff", "\u2028", "\t"),
    );
    await fc.assert(
      fc.asyncProperty(fc.array(piece, { maxLength: 12 }), async (pieces) => {
        const text = pieces.join("");
        const steps = [{ name: "a", module: "m", class: "C", args: text }];
        const system = { files: [{ path: "/a", content: text }] };
        await expectRoundTrips(
          folder,
          JSON.stringify({ name: "a", software: [{ type: "deb" }], system, build: { steps } }),
        );
      }),
      { seed: 1, numRuns: 60 },
    );
  });
});
