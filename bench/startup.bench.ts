import { alternate, BARE_NODE, type Benchmark, ourCommand, time } from "./measure.js";

export const measure: Benchmark = () => [
  {
    work: "gharial --help",
    peer: "node -e 0",
    target: 3.5,
    ...alternate(
      30,
      () => time(ourCommand("gharial", "--help")),
      () => time(BARE_NODE),
    ),
  },
];
