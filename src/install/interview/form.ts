import { randomBytes } from "node:crypto";
import { encrypt } from "unixcrypt";
import { MASK } from "../../base/log.js";
import type { Language, LanguageCode } from "../../dialogue/language.js";
import type { Field, Value } from "../../dialogue/view.js";
import { type Answers, answersIn, defaultAnswers, suggestedBy } from "./answers.js";
import type { Machine } from "./machine.js";
import type { Message } from "./messages/en.js";
import type { Situation } from "./situation.js";

const HASH_ROUNDS = 20_000;

/** The answers so far, and what one of them does to the others. */
export class Form {
  readonly answers: Answers;
  /** The fields that the user or a manifest has filled in. */
  readonly touched = new Set<string>();
  readonly #machine: Machine;
  /** A password and its repetition share a salt, so that their hashes can be compared. */
  readonly #salts = { password: newSalt(), rootPassword: newSalt() };

  constructor(language: LanguageCode, machine: Machine, given: Situation["given"]) {
    const filled = given ? answersIn(given.manifest) : {};
    this.#machine = machine;
    this.answers = { ...defaultAnswers(language, machine), ...filled };
    for (const id of ["keyboard", "timezone", "locale"]) if (id in filled) this.touched.add(id);
  }

  /** The value must be one that the field can give. */
  set({ id, kind }: Field, value: Value): void {
    const [name = "", index] = id.split(".");
    const old = this.answers[name as keyof Answers];
    const tidy = kind === "text" && typeof value === "string" ? unmask(value.trim(), old) : value;
    const stored = kind === "secret" && typeof value === "string" ? this.#protect(name, value) : tidy;
    this.touched.add(id);
    if (old === stored) return;
    const whole =
      index !== undefined && typeof old === "object"
        ? old.map((item, at) => (at === Number(index) ? stored : item))
        : stored;
    Object.assign(this.answers, { [name]: whole });
    this.#follow(name);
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
    if (name === "syntax") answers.file = answers.file.replace(/\.(ya?ml|xml)$/i, `.${answers.syntax}`);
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
