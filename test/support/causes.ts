// Vitest prints the cause of an error only if that is an error too. Ours is often what a tool said.
import { beforeEach } from "vitest";

beforeEach(({ onTestFailed }) => {
  onTestFailed(({ task }) => {
    for (const error of task.result?.errors ?? []) {
      if (typeof error.cause === "string") error.message += `\n${error.cause}`;
    }
  });
});
