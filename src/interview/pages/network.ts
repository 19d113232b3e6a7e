import { isIP } from "node:net";
import { networkCards } from "../../base/host.js";
import { splitOnce } from "../../base/parse.js";
import { isOnLink } from "../../configure/network.js";
import { itemsOf } from "../answers.js";
import type { Page, Situation } from "../situation.js";
import { choice, isSound, note, text } from "./parts.js";

const WAYS = ["dhcp", "static", "none"] as const;

export const networkPage: Page = (situation) => {
  const { answers, given, language } = situation;
  const { hostname, addressing, card, address, gateway, dns } = answers;
  const ways = [
    ...(given ? [{ value: "given", label: language.say("given") }] : []),
    ...WAYS.map((value) => ({ value, label: language.say(`addressing.${value}`) })),
  ];
  const common = [
    text(situation, "hostname", { error: !isSound({ hostname }) && "error.hostname" }),
    choice(situation, "addressing", ways),
  ];
  if (addressing !== "static") return common;

  const found = networkCards().map(({ name, mac }) => ({ value: name, label: name, detail: mac }));
  const isElsewhere = card !== "" && !found.some(({ value }) => value === card);
  const cards = [
    { value: "", label: language.say("card.any") },
    ...found,
    ...(isElsewhere ? [{ value: card, label: card }] : []),
  ];
  const addresses = itemsOf(address);
  const areAddresses = (list: string): boolean => isSound({ network: { dns: itemsOf(list) } });
  const isOwn = (router: string): boolean => addresses.some((own) => own.startsWith(`${router}/`));
  return [
    ...common,
    choice(situation, "card", cards, { error: card === "" && found.length > 1 && "error.card" }),
    text(situation, "address", {
      hint: "address.hint",
      error: (addresses.length === 0 || !isSound({ network: { interfaces: [{ addresses }] } })) && "error.prefix",
    }),
    text(situation, "gateway", {
      hint: "hint.optional",
      error: !areAddresses(gateway) ? "error.address" : itemsOf(gateway).some(isOwn) && "error.ownRouter",
    }),
    text(situation, "dns", { hint: "hint.optional", error: !areAddresses(dns) && "error.address" }),
    ...networkWarnings(situation).map((warning) => note("warning", warning)),
  ];
};

/** Warns of addresses that are usually a mistake. They are allowed, since some providers ask for them. */
export function networkWarnings({ answers, language }: Situation): string[] {
  const addresses = itemsOf(answers.address);
  const routers = itemsOf(answers.gateway).filter((router) => isIP(router) !== 0);
  if (answers.addressing !== "static" || addresses.length === 0) return [];
  if (!isSound({ network: { interfaces: [{ addresses }] } })) return [];
  return [
    ...addresses.filter(isEdgeOfNetwork).map((address) => language.say("warning.edgeAddress", { address })),
    ...routers
      .filter((router) => !isOnLink(router, addresses))
      .map((router) => language.say("warning.farRouter", { router, addresses: addresses.join(", ") })),
  ];
}

/** The first address of an IPv4 network names it, and the last is for broadcasts. A /31 or /32 has neither. */
function isEdgeOfNetwork(prefix: string): boolean {
  const [host, length] = splitOnce(prefix, "/");
  if (isIP(host) !== 4) return false;
  const count = 2 ** (32 - Number(length));
  const index = host.split(".").reduce((sum, part) => sum * 256 + Number(part), 0) % count;
  return count > 2 && (index === 0 || index === count - 1);
}
