import { Option } from "commander";

export function profileOption(): Option {
  return new Option("--profile <file>", "lay a profile's settings over the manifest's; may be repeated").argParser(
    (file: string, earlier: string[] | undefined) => [...(earlier ?? []), file],
  );
}
