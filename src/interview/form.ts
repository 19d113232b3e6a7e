import { randomBytes } from "node:crypto";
import { encrypt } from "unixcrypt";
import { MASK } from "../base/log.js";
import { splitOnce } from "../base/parse.js";
import type { Language, LanguageCode } from "../dialogue/language.js";
import type { Field, Value } from "../dialogue/view.js";
import { type Answers, defaultAnswers, suggestedBy } from "./answers.js";
import { answersIn, answersOnDisks } from "./given.js";
import type { Machine } from "./machine.js";
import type { Message } from "./messages/en.js";
import type { Hardware, Situation } from "./situation.js";

const HASH_ROUNDS = 20_000;
const EXTENSION = /\.(ya?ml|xml)$/i;

/** The answers so far, and what one of them does to the others. */
export class Form {
  readonly answers: Answers;
  /** The fields that the user or a manifest has filled in. */
  readonly touched = new Set<string>();
  /** Whether the user has changed an answer since the start, or since the answers were saved. */
  isUnsaved = false;
  readonly #machine: Machine;
  readonly #given: Situation["given"];
  #hasSeenDisks = false;
  /** A password and its repetition share a salt, so that their hashes can be compared. */
  readonly #salts = { password: newSalt(), rootPassword: newSalt() };

  /** `shown` is the language in which sizes are typed. */
  constructor(language: LanguageCode, shown: Language<Message>, machine: Machine, given: Situation["given"]) {
    const filled = given ? answersIn(given.manifest, shown) : {};
    this.#machine = machine;
    this.#given = given;
    this.answers = { ...defaultAnswers(language, machine), ...filled };
    for (const id of ["keyboard", "timezone", "locale"]) if (id in filled) this.touched.add(id);
  }

  /** The value must be one that the field can give. */
  set({ id, kind }: Field, value: Value): void {
    const [name, index] = splitOnce(id, ".");
    const old = this.answers[name as keyof Answers];
    const tidy = kind === "text" && typeof value === "string" ? unmask(value.trim(), old) : value;
    const stored = kind === "secret" && typeof value === "string" ? this.#protect(name, value) : tidy;
    this.touched.add(id);
    if (old === stored) return;
    this.isUnsaved ||= !["language", "file", "syntax", "agreed"].includes(name);
    const whole =
      index !== undefined && typeof old === "object"
        ? old.map((item, at) => (at === Number(index) ? stored : item))
        : stored;
    Object.assign(this.answers, { [name]: whole });
    this.#follow(name);
  }

  /** Chooses the pool or the disks that the manifest means, or else the only one of the `usable` disks. */
  takeDisks(hardware: Hardware, usable: readonly string[]): void {
    const { deleted = [], ...meant } = this.#given ? answersOnDisks(this.#given.manifest.target, hardware) : {};
    const suggested = Object.entries({ ...(usable.length === 1 && { disk: usable[0] }), ...meant });
    Object.assign(this.answers, Object.fromEntries(suggested.filter(([id]) => !this.touched.has(id))));
    // After a later look, the numbers may mean other partitions.
    this.answers.deleted = this.#hasSeenDisks ? [] : deleted;
    this.#hasSeenDisks = true;
  }

  addPartition(): void {
    const { extraSizes, extraTypes } = this.answers;
    Object.assign(this.answers, { extraSizes: [...extraSizes, ""], extraTypes: [...extraTypes, "linux"] });
  }

  removePartition(): void {
    const { extraSizes, extraTypes } = this.answers;
    this.touched.delete(`extraSizes.${extraSizes.length - 1}`);
    Object.assign(this.answers, { extraSizes: extraSizes.slice(0, -1), extraTypes: extraTypes.slice(0, -1) });
  }

  /** `8,500 GB` must not change its meaning with the language. */
  respellSizes(from: Language<Message>, to: Language<Message>): void {
    const respell = (text: string): string => to.respell(text, from);
    const { rootSize, swapSize, extraSizes } = this.answers;
    Object.assign(this.answers, {
      rootSize: respell(rootSize),
      swapSize: respell(swapSize),
      extraSizes: extraSizes.map(respell),
    });
  }

  /** ZFS needs the passphrase itself, so that stays, in memory. */
  #protect(name: string, secret: string): string {
    if (secret === "" || name.startsWith("passphrase")) return secret;
    return encrypt(secret, this.#salts[name.startsWith("root") ? "rootPassword" : "password"]);
  }

  #follow(name: string): void {
    const { answers } = this;
    if (name === "language") {
      const suggested = Object.entries(suggestedBy(answers.language, this.#machine));
      Object.assign(answers, Object.fromEntries(suggested.filter(([id]) => !this.touched.has(id))));
    }
    if (name === "variant") this.touched.add("keyboard");
    if (name === "keyboard") answers.variant = "";
    // The numbers would mean other partitions.
    if (name === "disk") answers.deleted = [];
    if (name === "syntax") answers.file = answers.file.replace(EXTENSION, `.${answers.syntax}`);
    if (name === "file" && EXTENSION.test(answers.file)) answers.syntax = /xml$/i.test(answers.file) ? "xml" : "yaml";
    if ((name === "password" || name === "rootPassword" || name === "passphrase") && answers[name] === "")
      answers[`${name}Again`] = "";
  }
}

/** A field shows a URL without its password, and may come back so with the rest changed. */
function unmask(text: string, old: Answers[keyof Answers]): string {
  const login = typeof old === "string" ? /\/\/[^\s/]+@/.exec(old)?.[0] : undefined;
  return login !== undefined && text.includes(`${MASK}@`) ? text.replace(/\/\/[^\s/]*?\*@/, () => login) : text;
}

function newSalt(): string {
  return `$6$rounds=${HASH_ROUNDS}$${randomBytes(12).toString("base64").replaceAll("+", ".")}`;
}
