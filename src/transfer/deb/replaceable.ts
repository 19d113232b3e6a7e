/** Packages that the installer adds only to have a job done, and the name that the others for that job provide. */
export const JOB_OF_PACKAGE: ReadonlyMap<string, string> = new Map([
  ["systemd-timesyncd", "time-daemon"],
  ["systemd-resolved", "resolvconf"],
  ["sudo", "sudo"],
]);

/** Whether a system that has or provides these names can do without the package `name`. */
export function isCoveredBy(name: string, provided: ReadonlySet<string>): boolean {
  return provided.has(name) || provided.has(JOB_OF_PACKAGE.get(name) ?? name);
}
