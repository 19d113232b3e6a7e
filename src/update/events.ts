import type { Plan } from "../ips/plan/plan.js";

export type Stage = "prepare" | "run" | "inspect" | "commit" | "abandon";

/** What an update tells while it works. `zone` is absent for the host. */
export type UpdateEvent =
  | { readonly type: "stage"; readonly stage: Stage }
  /** Work begins in this zone. */
  | { readonly type: "zone"; readonly zone: string }
  /** A line that a package manager or a command printed. */
  | { readonly type: "output"; readonly line: string; readonly zone?: string }
  /** What is about to change in an IPS image. An image with a `pkg` of its own prints that as output instead. */
  | { readonly type: "ips-plan"; readonly plan: Plan; readonly zone?: string }
  | {
      readonly type: "progress";
      readonly phase: "download" | "install";
      /** Of this phase. */
      readonly percent: number;
      /** The package that is being worked on, if that is known. */
      readonly package?: string;
      readonly zone?: string;
    };

export type UpdateListener = (event: UpdateEvent) => void;
