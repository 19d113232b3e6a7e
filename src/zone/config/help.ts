import { formatTable } from "../../base/display.js";
import { didYouMean } from "../../base/suggest.js";
import { GLOBAL_SCOPE, invalid, RESOURCE_TYPES } from "./schema.js";

/** Each command's arguments, and what it does. */
const COMMANDS = {
  create: ["[-F] [-b | -t TEMPLATE | -a PATH]", "start blank, or from a template, another zone or a detached one"],
  set: ["PROPERTY=VALUE", "set a property of the zone, or of the open resource"],
  clear: ["PROPERTY", "unset one"],
  add: ["TYPE | PROPERTY VALUE", "open a new resource; inside one, add to a list"],
  select: ["TYPE [PROPERTY=VALUE...]", "open the one resource that matches"],
  remove: ["[-F] TYPE [PROPERTY=VALUE...] | PROPERTY VALUE", "remove resources; inside one, remove from a list"],
  end: ["", "check and close the open resource"],
  cancel: ["", "close it without its changes"],
  info: ["[TYPE [PROPERTY=VALUE...] | PROPERTY]", "show the configuration"],
  export: ["[-f FILE]", "print it as a command file"],
  verify: ["", "check that it is consistent"],
  commit: ["", "verify and store it, as the end of the input does"],
  revert: ["[-F]", "go back to what was last committed"],
  delete: ["[-F]", "remove the configuration"],
  exit: ["[-F]", "commit and leave; with -F, leave even if that fails"],
  help: ["[COMMAND | TYPE]", "show this"],
} as const;

export type Verb = keyof typeof COMMANDS;

export function isVerb(word: string): word is Verb {
  return Object.hasOwn(COMMANDS, word);
}

export function toVerb(word: string): Verb {
  if (isVerb(word)) return word;
  const hint = didYouMean(word, Object.keys(COMMANDS)) ?? "`help` lists the commands.";
  throw invalid(`syntax error: there is no command "${word.slice(0, 80)}"`, hint);
}

export function usageOf(verb: Verb): string {
  return `${verb} ${COMMANDS[verb][0]}`.trim();
}

export function helpOn(subject?: string): string[] {
  const types = new Map(
    Object.entries(RESOURCE_TYPES).map(([type, { properties }]) => [type, Object.keys(properties)]),
  );
  if (subject !== undefined) {
    const properties = types.get(subject);
    if (properties) return [`${subject}: ${properties.join(", ")}`];
    return [usageOf(toVerb(subject)), `  ${COMMANDS[toVerb(subject)][1]}`];
  }
  return [
    ...formatTable(Object.entries(COMMANDS).map(([verb, [, summary]]) => [verb, summary])),
    "",
    `Properties: zonename, ${Object.keys(GLOBAL_SCOPE.properties).join(", ")}`,
    `Resources: ${[...types.keys()].join(", ")}`,
    "`help COMMAND` and `help RESOURCE` say more.",
  ];
}
