import type { Path } from "../manifest/source.js";
import type { ConfigureContext } from "./context.js";

const WITHOUT_PASSWORD = "ALL=(ALL:ALL) NOPASSWD: ALL";

interface Rule {
  /** Of the value in the manifest that it comes from. */
  readonly path: Path;
  readonly line: string;
}

export async function writeSudoRules({ system, document, operation }: ConfigureContext): Promise<void> {
  const { users } = document.manifest.system;
  const rules = users.flatMap(({ name, sudo, sudoRules }, index): Rule[] => {
    const user = ["system", "users", index];
    return [
      ...(sudo === "nopasswd" ? [{ path: [...user, "sudo"], line: `${name} ${WITHOUT_PASSWORD}\n` }] : []),
      ...sudoRules.map((rule, at) => ({ path: [...user, "sudoRules", at], line: `${name} ${rule}\n` })),
    ];
  });
  const input = rules.map(({ line }) => line).join("");
  if (users.some(({ sudoRules }) => sudoRules.length > 0)) {
    const options = { ...operation, input, accept: "any" } as const;
    const { status, stderr } = await system.run("visudo", ["--check", "--file=-"], options);
    const culprit = rules[Number(/^stdin:(\d+):/m.exec(stderr)?.[1]) - 1];
    if (status !== 0) {
      throw document.problem(culprit?.path ?? ["system", "users"], "sudo cannot read this rule", { cause: stderr });
    }
  }
  if (rules.length > 0) system.write("/etc/sudoers.d/gharial", input, { mode: 0o440 });
}
