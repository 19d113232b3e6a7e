// A response file has the parameters that a package's request script would ask a person for.
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../../base/errors.js";
import { MiB } from "../../base/size.js";
import { readTextFile } from "../../base/text.js";
import { type Parameters, parsePkginfo } from "./formats.js";

/** These say which package it is. */
const FIXED = ["PKG", "PKGINST", "ARCH", "VERSION"];

/** Nothing, if `response` is a folder without a file for this package. */
export function readResponse(response: string, name: string): Parameters | undefined {
  const file = statSync(response).isDirectory() ? join(response, name) : response;
  if (!existsSync(file)) return undefined;
  const { text } = readTextFile(file, MiB);
  for (const [index, line] of text.split("\n").entries()) {
    const [key] = Object.keys(parsePkginfo(line));
    const refuse = (message: string): InputError => new InputError("bad-response", `${file}:${index + 1}: ${message}`);
    if (key === undefined && !/^\s*(#|$)/.test(line)) throw refuse("this line is not of the form NAME=VALUE");
    if (key !== undefined && FIXED.includes(key)) throw refuse(`an answer cannot change ${key}`);
  }
  return parsePkginfo(text);
}
