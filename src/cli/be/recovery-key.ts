import type { NewKeys } from "../../install/pool-access.js";

export function formatRecoveryKey(key: string): string {
  return `This is the recovery key. It is shown only now, so write it down and keep it away from the machine:\n\n  ${key}\n`;
}

/** What whoever has installed or built an encrypted system needs to know of it. */
export function formatNewKeys({ ways, recoveryKey }: NewKeys): string[] {
  const pending = ways.filter((way) => way.pending).map(({ url }) => url ?? "the TPM");
  return [
    ...(pending.length > 0 ? [`The first boot sets up ${pending.join(" and ")}.`] : []),
    ...ways.flatMap(({ hostKey }) => (hostKey ? [`At boot, SSH shows the host key ${hostKey}.`] : [])),
    ...(recoveryKey === undefined ? [] : [formatRecoveryKey(recoveryKey)]),
  ];
}
