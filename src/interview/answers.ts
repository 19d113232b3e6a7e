import type { LanguageCode } from "../dialogue/language.js";
import { DEFAULT_SUITE, type Suite } from "../platform/index.js";
import type { PoolType } from "../storage/pool.js";
import type { Machine } from "./machine.js";

export const SOFTWARE_SETS = {
  ssh: ["openssh-server"],
  tools: ["ca-certificates", "curl", "less", "man-db", "nano"],
  zones: ["mmdebstrap", "runc", "nftables", "conntrack"],
  firmware: ["firmware-linux-free", "firmware-misc-nonfree", "firmware-realtek"],
} as const;
export type SoftwareSet = keyof typeof SOFTWARE_SETS;

export const EXTRA_TYPES = ["linux", "windows"] as const;
export const MOST_EXTRAS = 8;

export type Secret = "password" | "rootPassword" | "passphrase";

/** Each has the name of its field. `given` stands for what the manifest that was filled in says. */
export interface Answers extends Record<Secret | `${Secret}Again`, string> {
  language: LanguageCode;
  keyboard: string;
  variant: string;
  keyboardTest: string;
  /** The uuid of the existing pool to install into, or `fresh`. It is empty while the user must choose. */
  mode: string;
  layout: "whole" | "free" | "edit" | "mirror" | "given";
  disk: string;
  mirror: readonly string[];
  /** The numbers of partitions. */
  deleted: readonly string[];
  rootSize: string;
  swapSize: string;
  /** The sizes and the types of the further partitions, at the same indexes. */
  extraSizes: readonly string[];
  extraTypes: readonly string[];
  poolType: PoolType;
  encrypt: boolean;
  hostname: string;
  addressing: "dhcp" | "static" | "none" | "given";
  /** Empty for all. */
  card: string;
  address: string;
  gateway: string;
  dns: string;
  timezone: string;
  locale: string;
  fullName: string;
  userName: string;
  sshKey: string;
  sudo: boolean;
  source: "live" | Suite | "given";
  sets: readonly SoftwareSet[];
  packages: string;
  archive: string;
  proxy: string;
  agreed: boolean;
  file: string;
  syntax: "yaml" | "xml";
}

const USUAL_IN: Readonly<Record<LanguageCode, Pick<Answers, "keyboard" | "timezone" | "locale">>> = {
  en: { keyboard: "us", timezone: "UTC", locale: "en_US.UTF-8" },
  de: { keyboard: "de", timezone: "Europe/Berlin", locale: "de_DE.UTF-8" },
  ja: { keyboard: "jp", timezone: "Asia/Tokyo", locale: "ja_JP.UTF-8" },
};

/** What a language suggests, as far as the medium can install it. */
export function suggestedBy(language: LanguageCode, machine: Machine): (typeof USUAL_IN)["en"] {
  return {
    ...USUAL_IN[language],
    ...(machine.lacks("console-setup") && { keyboard: "us" }),
    ...(machine.lacks("locales") && { locale: "C.UTF-8" }),
  };
}

export function defaultAnswers(language: LanguageCode, machine: Machine): Answers {
  return {
    language,
    ...suggestedBy(language, machine),
    variant: "",
    keyboardTest: "",
    mode: "fresh",
    layout: "whole",
    disk: "",
    mirror: [],
    poolType: "btrfs",
    encrypt: false,
    deleted: [],
    rootSize: "",
    swapSize: "",
    extraSizes: [],
    extraTypes: [],
    hostname: "debian",
    addressing: "dhcp",
    card: "",
    address: "",
    gateway: "",
    dns: "",
    fullName: "",
    userName: "",
    sshKey: "",
    sudo: !machine.lacks("sudo"),
    password: "",
    passwordAgain: "",
    rootPassword: "",
    rootPasswordAgain: "",
    passphrase: "",
    passphraseAgain: "",
    source: machine.isLive ? "live" : DEFAULT_SUITE,
    sets: ["tools"],
    packages: "",
    archive: "",
    proxy: "",
    agreed: false,
    file: "install.yaml",
    syntax: "yaml",
  };
}

/** The items of a list that was typed. */
export function itemsOf(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}
