import type { Reporter, TestModule } from "vitest/node";

/** Only a guest has ZFS, and `test/system/zfs/suite.test.ts` runs these tests there. */
const EXCUSED = /^needs ZFS/;

/** Fails a run in which a test was skipped. A test that `-t` leaves out counts too. */
export default class NoSkips implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]) {
    for (const test of modules.flatMap((module) => [...module.children.allTests("skipped")])) {
      const { note = "it gives no reason" } = test.result();
      if (EXCUSED.test(note)) continue;
      console.error(`Skipped, which this run forbids: ${test.module.relativeModuleId} > ${test.fullName}: ${note}`);
      process.exitCode = 1;
    }
  }
}
