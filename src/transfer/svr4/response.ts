// A response file has the parameters that a package's request script would ask a person for.
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../../base/errors.js";
import { MiB } from "../../base/size.js";
import { readTextFile } from "../../base/text.js";
import { type Parameters, parsePkginfo } from "../../archive/svr4.js";

/** These say which package it is. */
const FIXED = ["PKG", "PKGINST", "ARCH", "VERSION"];
/** A comment may follow. */
const QUOTED = /^("[^"]*"|'[^']*')\s*(#.*)?$/;

/** Nothing, if `response` is a folder without a file for this package. */
export function readResponse(response: string, name: string): Parameters | undefined {
  const file = statSync(response).isDirectory() ? join(response, name) : response;
  if (!existsSync(file)) return undefined;
  const { text, lossy } = readTextFile(file, MiB);
  for (const [index, line] of text.split("\n").entries()) {
    const problem = /^\s*(#|$)/.test(line) ? undefined : problemOf(line, lossy);
    if (problem !== undefined) throw new InputError("bad-response", `${file}:${index + 1}: ${problem}`);
  }
  return parsePkginfo(text);
}

function problemOf(line: string, isLossy: boolean): string | undefined {
  const [key] = Object.keys(parsePkginfo(line));
  if (key === undefined) return "this line is not of the form NAME=VALUE";
  if (FIXED.includes(key)) return `an answer cannot change ${key}`;
  if (isLossy && line.includes("\ufffd")) return "this line is not UTF-8";
  const value = line.slice(key.length + 1).trim();
  if (/^["']/.test(value)) return QUOTED.test(value) ? undefined : "the quotes do not close where the value ends";
  if (/\s#/.test(value)) return "the # may be a comment or part of the value: put the value in quotes";
  return undefined;
}
