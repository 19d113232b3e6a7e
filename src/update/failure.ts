import { formatPlace, GharialError, hasCode, messageOf, unwindErrors } from "../base/errors.js";
import { type Logger, redactUrls } from "../base/log.js";
import { ToolError } from "../base/run.js";

/** It is stored as a fact of a dataset, where room is short. */
const LONGEST_REASON = 600;

/** Why work failed, in the one line that `gharial status` keeps of an update. The log has the rest. */
export function summarizeFailure(thrown: unknown, log?: Logger): string {
  const [error] = unwindErrors(thrown);
  const whole = reasonsOf(error).join(": ").replace(/\s+/g, " ").trim();
  const reason = log?.redact(whole) ?? redactUrls(whole);
  return reason.length > LONGEST_REASON ? `${reason.slice(0, LONGEST_REASON)}...` : reason;
}

function reasonsOf(error: unknown): string[] {
  // A tool begins with what it set out to do, and says last why it gave up.
  if (error instanceof ToolError) return [error.message, ...error.output.split("\n").filter(Boolean).slice(-1)];
  const place = error instanceof GharialError && error.place ? [formatPlace(error.place)] : [];
  const saysAll = !(error instanceof Error) || error.cause === undefined || hasCode(error, "package-failed");
  return [...place, messageOf(error), ...(saysAll ? [] : reasonsOf(error.cause))];
}
