import type { MountNamespace } from "./namespace.js";
import type { Run } from "./run.js";
import { type SandboxOptions, sandbox } from "./sandbox.js";
import { Tree } from "./tree.js";

/** A system that is not running, mounted in a private namespace: its files, and a way to run its own programs. */
export class MountedSystem extends Tree {
  readonly run: Run;

  constructor(
    readonly namespace: MountNamespace,
    root: string,
  ) {
    super(root);
    this.run = this.sandbox({});
  }

  sandbox(options: Omit<SandboxOptions, "root" | "namespace">): Run {
    return sandbox({ ...options, root: this.root, namespace: this.namespace });
  }
}
