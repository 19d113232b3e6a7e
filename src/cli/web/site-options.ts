import type { Command } from "commander";
import { portArgument } from "../parser.js";

export interface SiteFlags {
  readonly listen?: string;
  readonly port?: number;
}

export function addSiteOptions(parser: Command): Command {
  return parser
    .option("--listen <address>", "the page's IP address (default: 127.0.0.1); beyond loopback it is served over HTTPS")
    .option("--port <port>", "the page's port (default: any that is free)", portArgument);
}
