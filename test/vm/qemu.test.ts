import { expect, test } from "vitest";
import { virtualizesInHardware } from "../../src/vm/qemu.js";

test.each([
  ["fpu vmx sse", true],
  ["fpu svm", true],
  ["fpu hypervisor vmmcall svm_lock", false],
])("KVM is used on a processor with the flags %s: %s", (flags, expected) => {
  expect(virtualizesInHardware(`processor\t: 0\nflags\t\t: ${flags}\nbugs\t\t: none\n`)).toBe(expected);
});
