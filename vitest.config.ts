import { defineConfig } from "vitest/config";

const MINUTE = 60_000;
const withGuests = { testTimeout: 15 * MINUTE, hookTimeout: 15 * MINUTE, fileParallelism: false };

export default defineConfig({
  // Node 20 has no `using`, so it must be lowered.
  oxc: { target: "node20" },
  test: {
    ...(process.env.GHARIAL_TEST_SKIPS === "forbidden" && { reporters: ["default", "./test/support/no-skips.ts"] }),
    setupFiles: ["./test/support/causes.ts"],
    // Loading them would double the start of each command under test, and none needs them.
    env: { NODE_EXTRA_CA_CERTS: "" },
    // A mount on the host lingers for as long as a namespace of another test, made meanwhile, has a copy of it.
    expect: { poll: { timeout: 1.5 * MINUTE, interval: 100 } },
    projects: [
      {
        extends: true,
        test: {
          name: "unit",
          include: ["test/**/*.test.ts"],
          exclude: ["test/guest/**", "test/system/**"],
          testTimeout: 2 * MINUTE,
          hookTimeout: 2 * MINUTE,
          maxWorkers: 2,
        },
      },
      {
        extends: true,
        test: { name: "guest", include: ["test/guest/**/*.test.ts"], sequence: { groupOrder: 1 }, ...withGuests },
      },
      {
        extends: true,
        test: { name: "system", include: ["test/system/**/*.test.ts"], sequence: { groupOrder: 2 }, ...withGuests },
      },
    ],
  },
});
