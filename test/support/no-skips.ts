import type { Reporter, TestModule } from "vitest/node";

/** No package gives this machine another kernel. `test/system/zfs/suite.test.ts` runs the tests for ZFS in a guest. */
const EXCUSED = /^needs (ZFS|Linux \d)/;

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
