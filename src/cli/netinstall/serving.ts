import { InvalidArgumentError, Option } from "commander";
import { InputError } from "../../base/errors.js";
import { parseCriteria } from "../../netinstall/criteria.js";
import { readFact } from "../../netinstall/facts.js";
import { DHCP_MODES, linesForOtherServers } from "../../netinstall/server/dnsmasq.js";
import type { ServeOptions } from "../../netinstall/server/serve.js";
import type { CommandContext } from "../command.js";
import { print } from "../output.js";
import { portArgument } from "../parser.js";
import type { Define } from "./installadm.js";

type Flags = Pick<ServeOptions, "range" | "router" | "dns" | "httpPort" | "httpsPort"> & {
  readonly interface: string;
  readonly dhcp: ServeOptions["mode"];
};

export function defineServing(define: Define, { log, signal }: CommandContext): void {
  define<Flags>(
    "serve",
    "answer machines that boot from the network, until stopped",
    async (store, { interface: device, dhcp: mode, ...flags }) => {
      if (mode !== "full" && (flags.range ?? flags.router ?? flags.dns))
        throw new InputError("usage", "--range, --router and --dns need --dhcp full");
      const { serve } = await import("../../netinstall/server/serve.js");
      log.addHandler({ log: ({ level, message }) => level === "info" && print(message) });
      const onReady: ServeOptions["onReady"] = ({ plain, secure, fingerprint }) => {
        if (mode === "off")
          print(
            [
              "Add one of these to the site's DHCP server:",
              "",
              ...linesForOtherServers(new URL(plain).hostname),
              "",
            ].join("\n"),
          );
        print(`Serving ${device} at ${plain} and ${secure}\nThe certificate's SHA-256 is ${fingerprint}`);
      };
      await serve(store, { ...flags, device, mode, onReady, log, signal });
    },
  )
    .requiredOption("--interface <name>", "the one interface to serve")
    .addOption(
      new Option("--dhcp <mode>", "beside another DHCP server, in place of one, or only print what that needs")
        .choices(DHCP_MODES)
        .default("proxy"),
    )
    .option("--range <first-last>", "the addresses to hand out", rangeArgument)
    .option("--router <address>", "to tell clients of", (text) => readFact("ipv4", text))
    .option("--dns <address>", "likewise", (text) => readFact("ipv4", text))
    .option("--http-port <port>", "for iPXE and the images (default: 5555)", portArgument)
    .option("--https-port <port>", "for manifests and reports (default: 5556)", portArgument);
}

function rangeArgument(text: string): readonly string[] {
  const { ipv4 = [] } = parseCriteria([`ipv4=${text}`]);
  if (ipv4.includes("unbounded")) throw new InvalidArgumentError("Give both ends.");
  return ipv4;
}
