import * as z from "zod";
import { keymapHint, localeHint, timeZoneHint } from "../names/hints.js";
import { KEYMAPS } from "../names/keymaps.js";
import { canonicalLocale } from "../names/locales.js";
import { LEGACY_TIME_ZONES, TIME_ZONES } from "../names/time-zones.js";
import { keyFault, unwrapKey } from "../ssh-key.js";
import { checked, hostPath, inAnyCase, kernelArgument, knownName, line, listOf, shaped, targetPath } from "./common.js";
import { DOMAIN_NAME, network } from "./network.js";

const accountName = shaped(/^[a-z_][a-z0-9_.-]{0,31}$/, 'at most 32 small letters, digits, "_", "." and "-"');
const accountId = z.int().min(1).max(0x7fff_ffff);
const nameOrId = shaped(/^[\w][\w.-]*$/, "a name or a number");

const sshKey = z
  .string()
  .overwrite(unwrapKey)
  .superRefine((text, context) => {
    const fault = keyFault(text);
    if (fault) context.addIssue({ code: "custom", message: fault.message, params: { hint: fault.hint } });
  });

const login = {
  passwordHash: shaped(
    /^(\$[0-9a-z]+(,rounds=\d+)?\$[\w./$=,+-]+|\{DES\}[\w./]{13})$/,
    "a hash as `openssl passwd -6` prints it, never the password",
  )
    .optional()
    .describe("Without one, no password opens the account."),
  changePassword: z.boolean().optional().describe("The password must be changed at the first login."),
  expires: checked(isDate, "a date, such as 2030-12-31").optional().describe("The day on which the account closes."),
  sshKeys: listOf(sshKey).describe("Public keys, each as a line of an authorized_keys file."),
};

const user = z.strictObject({
  name: accountName,
  description: line.regex(/^[^:]*$/, 'must not contain ":"').optional(),
  uid: accountId.optional(),
  gid: z
    .int()
    .min(0)
    .max(0x7fff_ffff)
    .optional()
    .describe("Of the primary group. By default the user gets a group of their own."),
  home: targetPath.regex(/^[^:]*$/, 'must not contain ":"').optional(),
  groups: listOf(accountName).describe("Groups that do not exist are made."),
  shell: targetPath.regex(/^[^:]*$/, 'must not contain ":"').default("/bin/bash"),
  sudo: z.literal([true, false, "nopasswd"]).default(false),
  sudoRules: listOf(line).describe("Lines of sudoers, each without the user's name."),
  ...login,
});

const unit = shaped(/^[\w:.\\][\w:.\\-]*(@[\w:.\\@-]*)?$/, "the name of a systemd unit");

const file = z.strictObject({
  path: targetPath,
  content: z.string().optional(),
  source: hostPath.optional().describe("A file to copy, in place of `content`."),
  mode: shaped(/^(0o?)?[0-7]{3,4}$/, 'an octal mode, such as "0644"').default("0644"),
  owner: nameOrId.default("root"),
  group: nameOrId.default("root"),
});

const locale = knownName({ kind: "locale", canonical: canonicalLocale, hint: localeHint });
const keymap = knownName({ kind: "keymap", canonical: inAnyCase(KEYMAPS), hint: keymapHint });
const timeZone = knownName({
  kind: "time zone",
  canonical: inAnyCase([...TIME_ZONES, ...LEGACY_TIME_ZONES]),
  hint: timeZoneHint,
});

export const LOCALE_CATEGORIES = [
  "LC_COLLATE",
  "LC_CTYPE",
  "LC_MESSAGES",
  "LC_MONETARY",
  "LC_NUMERIC",
  "LC_TIME",
] as const;

/** The databases of nsswitch.conf. */
const NAME_DATABASES = [
  "passwd",
  "group",
  "hosts",
  "networks",
  "protocols",
  "services",
  "ethers",
  "rpc",
  "netgroup",
  "aliases",
  "automount",
] as const;

const nameSource = shaped(
  /^([a-z]\w*|\[[\w!= ]+\])$/,
  "a source such as files, or an action such as [NOTFOUND=return]",
);

export const system = z.strictObject({
  hostname: shaped(DOMAIN_NAME, 'letters, digits and "-", with "." between the parts of a domain')
    .max(64)
    .optional()
    .describe("By default, made from the manifest's name."),
  timezone: timeZone.default("UTC"),
  locale: locale.default("C.UTF-8"),
  localeCategories: z.partialRecord(z.enum(LOCALE_CATEGORIES), locale).default({}).describe("Exceptions to `locale`."),
  keymap: keymap.default("us").describe("An XKB layout, or LAYOUT(VARIANT)."),
  terminal: shaped(/^\w[\w.+-]*$/, "a terminal type, such as vt220")
    .optional()
    .describe("Of the serial consoles."),
  autologin: accountName.optional().describe("Logs this user in on the consoles, unasked. For demos and tests."),
  root: z.strictObject(login).prefault({}).describe("Root's login. By default there is none."),
  users: listOf(user),
  network: network.prefault({}),
  nameServices: z
    .partialRecord(z.enum(NAME_DATABASES), z.array(nameSource).min(1))
    .default({})
    .describe("Lines of nsswitch.conf."),
  services: z.strictObject({ enable: listOf(unit), disable: listOf(unit), mask: listOf(unit) }).prefault({}),
  kernelArguments: listOf(kernelArgument),
  files: listOf(file),
  askAtFirstBoot: listOf(shaped(/^\w+$/, "one word")).describe(
    "What the first boot asks for: system (all), keyboard, identity, network, location or users.",
  ),
});

export type System = z.output<typeof system>;
export type User = z.output<typeof user>;
export type Login = System["root"];
export type FileSettings = z.output<typeof file>;

function isDate(text: string): boolean {
  return z.iso.date().safeParse(text).success;
}
