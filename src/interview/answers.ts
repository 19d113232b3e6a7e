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

/** The answers that begin as empty text. */
const EMPTY_ANSWERS = {
  variant: "",
  keyboardTest: "",
  disk: "",
  rootSize: "",
  swapSize: "",
  /** Empty for all network cards. */
  card: "",
  address: "",
  gateway: "",
  dns: "",
  fullName: "",
  userName: "",
  sshKey: "",
  password: "",
  passwordAgain: "",
  rootPassword: "",
  rootPasswordAgain: "",
  passphrase: "",
  passphraseAgain: "",
  packages: "",
  archive: "",
  proxy: "",
};

/** Each answer has the name of its field. `given` stands for what the manifest that was filled in says. */
export interface Answers extends Record<keyof typeof EMPTY_ANSWERS, string> {
  language: LanguageCode;
  keyboard: string;
  /** The uuid of the existing pool to install into, or `fresh`. It is empty while the user must choose. */
  mode: string;
  layout: "whole" | "free" | "edit" | "mirror" | "given";
  mirror: readonly string[];
  /** The numbers of partitions. */
  deleted: readonly string[];
  /** The sizes and the types of the further partitions, at the same indexes. */
  extraSizes: readonly string[];
  extraTypes: readonly string[];
  poolType: PoolType;
  encrypt: boolean;
  hostname: string;
  addressing: "dhcp" | "static" | "none" | "given";
  timezone: string;
  locale: string;
  sudo: boolean;
  source: "live" | Suite | "given";
  sets: readonly SoftwareSet[];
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
    ...EMPTY_ANSWERS,
    language,
    ...suggestedBy(language, machine),
    mode: "fresh",
    layout: "whole",
    mirror: [],
    poolType: "btrfs",
    encrypt: false,
    deleted: [],
    extraSizes: [],
    extraTypes: [],
    hostname: "debian",
    addressing: "dhcp",
    sudo: !machine.lacks("sudo"),
    source: machine.isLive ? "live" : DEFAULT_SUITE,
    sets: ["tools"],
    agreed: false,
    file: "install.yaml",
    syntax: "yaml",
  };
}

/** The items of a list that was typed. */
export function itemsOf(text: string): string[] {
  return text.split(/[\s,]+/).filter(Boolean);
}
