import { GharialError } from "./errors.js";

export function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** `action` completes the sentence "only root can ...". */
export function requireRoot(action: string): void {
  if (!isRoot()) throw new GharialError("not-root", `only root can ${action}`, { hint: "Run it again with sudo." });
}
