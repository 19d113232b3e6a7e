import { GharialError, InputError } from "../../base/errors.js";
import { ToolError } from "../../base/run.js";

const BAD_PROPERTY =
  /invalid property|bad property|not a valid pool property|' must be|is readonly|does not apply|bad numeric|invalid numeric|can only be set|invalid feature/;

/** Gives ZFS's complaints the codes that the layers above know. Its own words stay as the cause. */
export function translate(error: unknown, pool: string): unknown {
  if (!(error instanceof ToolError)) return error;
  // After a bad argument the tools go on with their whole usage.
  const cause = error.output.replace(/\nusage:[^]*/, "");
  if (/out of space|No space left/.test(cause)) {
    const hint = "Destroy a boot environment or snapshot that you no longer need.";
    return new GharialError("no-space", `the pool ${pool} is full`, { cause, hint });
  }
  if (BAD_PROPERTY.test(cause)) {
    const hint = "`man zfsprops` and `man zpoolprops` list them.";
    const name = /(?<=property ')[^']+|(?<=: ')[^']+(?=' )/.exec(cause)?.[0];
    const message = `ZFS refuses ${name === undefined ? "a property" : `the property "${name}"`}`;
    return new InputError("bad-property", message, { cause, hint });
  }
  if (/is busy/.test(cause)) {
    return new GharialError("busy", `a dataset of ${pool} is in use`, { cause, hint: "Try again when it is not." });
  }
  return error;
}

export function taken(name: string): GharialError {
  return new GharialError("name-taken", `there is a dataset ${name} already`);
}
