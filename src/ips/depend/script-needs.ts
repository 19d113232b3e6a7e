import { posix } from "node:path";
import { InputError } from "../../base/errors.js";
import { unquote, wordsIn } from "./command-words.js";
import { type Need, needOfProgram } from "./file-dependency.js";

const ENV_OPTIONS_WITH_VALUE: readonly string[] = ["-u", "--unset", "-C", "--chdir"];

/** The interpreter that the `#!` line of the script at `path` names. With `env`, also the program that it starts. */
export function scriptNeeds(firstLine: string, path: string): Need[] {
  if (firstLine.endsWith("\r")) {
    throw new InputError("bad-script", `the #! line of ${path} ends in CRLF, so the script cannot start`, {
      hint: "Save the script with Unix line ends.",
    });
  }
  const [interpreter = "", ...words] = firstLine.slice("#!".length).trim().split(/\s+/);
  if (!interpreter.startsWith("/"))
    throw new InputError("bad-script", `the interpreter of ${path} must be an absolute path, not "${interpreter}"`);
  const started = posix.basename(interpreter) === "env" ? programOfEnv(words) : undefined;
  return [interpreter, ...(started === undefined ? [] : [started])].map((program) => needOfProgram("script", program));
}

function programOfEnv(words: readonly string[]): string | undefined {
  const split = wordsIn(words.join(" ")).map((word) => unquote(word).replace(/^(-S|--split-string=)(?=.)/, ""));
  return split.find((word, index) => !/^-|=/.test(word) && !ENV_OPTIONS_WITH_VALUE.includes(split[index - 1] ?? ""));
}
