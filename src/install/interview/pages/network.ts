import { networkCards } from "../../../base/network-cards.js";
import { itemsOf } from "../answers.js";
import type { Page } from "../situation.js";
import { choice, isSound, text } from "./parts.js";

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
  return [
    ...common,
    choice(situation, "card", cards, { error: card === "" && found.length > 1 && "error.card" }),
    text(situation, "address", {
      hint: "address.hint",
      error: (addresses.length === 0 || !isSound({ network: { interfaces: [{ addresses }] } })) && "error.prefix",
    }),
    text(situation, "gateway", { hint: "hint.optional", error: !areAddresses(gateway) && "error.address" }),
    text(situation, "dns", { hint: "hint.optional", error: !areAddresses(dns) && "error.address" }),
  ];
};
