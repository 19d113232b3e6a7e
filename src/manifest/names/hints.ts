// What to suggest for an unknown name. Codes that are one letter apart mean unrelated things, so spelling comes last.
import { pairsOf } from "../../base/parse.js";
import { isSlip } from "../../base/suggest.js";
import { KEYBOARD_LAYOUTS, KEYMAPS, variantsOf } from "./keymaps.js";
import { likelyLocale } from "./locales.js";
import { keymapFor } from "./solaris.js";
import { LEGACY_TIME_ZONES, TIME_ZONES } from "./time-zones.js";

/** The console's names for keymaps, and the words that people use. */
const KEYMAP_NAMES = pairsOf(`
  uk=gb british=gb en=us english=us american=us usa=us qwerty=us azerty=fr qwertz=de colemak=us(colemak)
  bepo=fr(bepo) neo=de(neo) sg=ch swiss=ch cf=ca jp106=jp slovene=si croat=hr trq=tr trf=tr(f) la-latin1=latam ar=ara
  pl2=pl ru1=ru turkish=tr ukrainian=ua deutsch=de`);

/** An abbreviation is one season's offset, so it is no zone. Some stand for several. */
const ZONES_OF_ABBREVIATION = pairsOf(`
  PST=America/Los_Angeles PDT=America/Los_Angeles PT=America/Los_Angeles MDT=America/Denver MT=America/Denver
  CST=America/Chicago,Asia/Shanghai CDT=America/Chicago CT=America/Chicago EDT=America/New_York ET=America/New_York
  AKST=America/Anchorage AKDT=America/Anchorage AST=America/Halifax,Asia/Riyadh ADT=America/Halifax
  NST=America/St_Johns BRT=America/Sao_Paulo ART=America/Argentina/Buenos_Aires BST=Europe/London UK=Europe/London
  WEST=Europe/Lisbon CEST=Europe/Berlin,Europe/Paris MEZ=Europe/Berlin MESZ=Europe/Berlin EEST=Europe/Athens,Europe/Helsinki
  MSK=Europe/Moscow IST=Asia/Kolkata,Europe/Dublin,Asia/Jerusalem PKT=Asia/Karachi ICT=Asia/Bangkok WIB=Asia/Jakarta
  SGT=Asia/Singapore HKT=Asia/Hong_Kong PHT=Asia/Manila JST=Asia/Tokyo KST=Asia/Seoul AWST=Australia/Perth
  ACST=Australia/Adelaide ACDT=Australia/Adelaide AEST=Australia/Sydney,Australia/Brisbane AEDT=Australia/Sydney
  NZST=Pacific/Auckland NZDT=Pacific/Auckland SAST=Africa/Johannesburg WAT=Africa/Lagos CAT=Africa/Maputo
  EAT=Africa/Nairobi Z=UTC`);

export function localeHint(name: string): string {
  const likely = likelyLocale(name);
  return likely === undefined ? 'An example is "en_US.UTF-8".' : suggest([likely]);
}

export function keymapHint(name: string): string {
  const text = name.trim().toLowerCase();
  const [first, ...others] = text.split(/[^a-z0-9]+/).filter((word) => word !== "");
  const named = KEYMAP_NAMES.get(text) ?? keymapFor(text);
  if (KEYMAPS.has(named)) return suggest([named]);
  // As in a locale, the second word of en_GB and de-CH is the country.
  const isCountry = others[0] !== undefined && KEYBOARD_LAYOUTS.includes(others[0]);
  const layout = isCountry ? others[0] : first === undefined ? undefined : layoutFor(first);
  if (layout === undefined) return 'Examples are "gb" and "de(nodeadkeys)".';
  const wanted = [others.join("-"), others.join("_"), ...others];
  const variant = variantsOf(layout).find((one) => !isCountry && wanted.some((word) => isSlip(word, one)));
  return suggest([variant === undefined ? layout : `${layout}(${variant})`]);
}

export function timeZoneHint(name: string): string {
  const text = name.trim().replace(/\s+/g, "_");
  const abbreviated = ZONES_OF_ABBREVIATION.get(text.toUpperCase());
  if (abbreviated !== undefined) return suggest(abbreviated.split(","));
  const [, sign, hours] = /^(?:UTC|GMT)?_?([+-])0?(\d\d??)(?::?00)?$/i.exec(text) ?? [];
  const fixed = hours && `Etc/GMT${sign === "+" ? "-" : "+"}${hours}`;
  if (fixed && TIME_ZONES.has(fixed)) {
    return `Name a city, such as "Europe/Berlin". That offset all year round is "${fixed}", with the sign reversed.`;
  }
  const city = cityOf(text);
  const zones = [...TIME_ZONES, ...LEGACY_TIME_ZONES];
  const likely =
    zones.find((zone) => cityOf(zone) === city) ?? zones.find((zone) => city.length > 3 && isSlip(city, cityOf(zone)));
  if (likely !== undefined) return suggest([likely]);
  return 'A zone is named after its largest city, as in "Europe/Berlin". `timedatectl list-timezones` lists them.';
}

function layoutFor(word: string): string | undefined {
  const named = (KEYMAP_NAMES.get(word) ?? keymapFor(word)).replace(/\(.*/, "");
  const undoubled = word.replace(/(.)\1/, "$1");
  // A layout is named after a country, where people expect the language: sv is se.
  const country = /^[a-z]{2}$/.test(word) ? new Intl.Locale(word).maximize().region?.toLowerCase() : undefined;
  return [named, country, undoubled].find((one) => one !== undefined && KEYBOARD_LAYOUTS.includes(one));
}

function cityOf(zone: string): string {
  return zone.slice(zone.lastIndexOf("/") + 1).toLowerCase();
}

function suggest(names: readonly string[]): string {
  return `Did you mean ${names.map((name) => `"${name}"`).join(" or ")}?`;
}
