// What root in a zone may do. Every capability holds only inside the zone's user namespace.
import { HOST } from "../../platform/index.js";
import { splitCommas } from "../config/model.js";

/** Each capability that a zone has by default, with the privileges of Solaris that stand for it. */
const CAPABILITIES: Readonly<Record<string, readonly string[]>> = {
  AUDIT_WRITE: ["proc_audit"],
  CHOWN: ["file_chown", "file_chown_self"],
  DAC_OVERRIDE: ["file_dac_write", "file_dac_execute"],
  DAC_READ_SEARCH: ["file_dac_read", "file_dac_search"],
  FOWNER: ["file_owner"],
  FSETID: ["file_setid"],
  IPC_OWNER: ["ipc_owner", "ipc_dac_read", "ipc_dac_write"],
  KILL: ["proc_owner"],
  MKNOD: [],
  NET_ADMIN: ["sys_ip_config", "sys_iptun_config", "sys_ppp_config"],
  NET_BIND_SERVICE: ["net_privaddr"],
  NET_BROADCAST: [],
  NET_RAW: ["net_rawaccess", "net_icmpaccess", "net_observability"],
  SETFCAP: [],
  SETGID: ["proc_setid"],
  SETPCAP: [],
  SETUID: ["proc_setid"],
  SYS_ADMIN: ["sys_admin", "sys_mount"],
  SYS_BOOT: [],
  SYS_CHROOT: ["proc_chroot"],
  SYS_PACCT: ["sys_acct"],
  SYS_PTRACE: ["proc_owner"],
  SYS_RESOURCE: ["sys_resource"],
  SYS_TTY_CONFIG: [],
};

/** With these a zone could give itself any address, or forge one. */
const OF_THE_NETWORK = ["NET_ADMIN", "NET_RAW"];

/** They reach the whole kernel, or have let processes out of containers before. */
const FORBIDDEN_CALLS = [
  ...["init_module", "finit_module", "delete_module", "kexec_load", "kexec_file_load", "iopl", "ioperm"],
  ...["swapon", "swapoff", "acct", "quotactl", "syslog", "settimeofday", "clock_settime", "lookup_dcookie"],
  ...["open_by_handle_at", "bpf", "perf_event_open", "userfaultfd", "add_key", "request_key", "keyctl"],
  ...["io_uring_setup", "io_uring_enter", "io_uring_register", "uselib", "vm86", "vm86old", "modify_ldt"],
];

export const SECCOMP = {
  defaultAction: "SCMP_ACT_ALLOW",
  architectures: HOST.seccomp,
  syscalls: [{ names: FORBIDDEN_CALLS, action: "SCMP_ACT_ERRNO" }],
};

export interface Privileges {
  readonly capabilities: readonly string[];
  /** The words of `limitpriv` that have no effect. */
  readonly inert: readonly string[];
}

/** `limitpriv` lists sets, privileges and capabilities. A `-` or `!` takes one away. */
export function privilegesOf(limitpriv: string | undefined, managesNetwork: boolean): Privileges {
  const all = Object.keys(CAPABILITIES);
  const held = new Set<string>();
  const inert: string[] = [];
  for (const word of splitCommas(limitpriv ?? "default")) {
    const name = word.toLowerCase().replace(/^[-!]?(priv_)?/, "");
    const meant = ["default", "zone", "all"].includes(name)
      ? all
      : all.filter((one) => name === `cap_${one.toLowerCase()}` || CAPABILITIES[one]?.includes(name));
    const isTaken = /^[-!]/.test(word);
    if (meant.length === 0 && (isTaken || !["basic", "none"].includes(name))) inert.push(word);
    for (const capability of meant) held[isTaken ? "delete" : "add"](capability);
  }
  const granted = [...held].filter((name) => managesNetwork || !OF_THE_NETWORK.includes(name));
  return { capabilities: granted.map((name) => `CAP_${name}`), inert };
}
