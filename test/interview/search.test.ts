import { expect, test } from "vitest";
import { searchOptions } from "../../src/dialogue/search.js";
import { listKeyboards, listLocales, listTimeZones } from "../../src/library/install.js";
import { CITIES, MAIN_ZONES } from "../../src/interview/regions/cities.js";
import { TIME_ZONES } from "../../src/manifest/names/time-zones.js";

const best = (options, text) => searchOptions(options, text)[0]?.value;

test("a search ignores case and accents, matches the starts of words, and puts the exact value first", () => {
  const options = [
    { value: "se", label: "Sweden" },
    { value: "dk", label: "Denmark" },
    { value: "de", label: "Germany" },
    { value: "tr", label: "Türkiye" },
    { value: "us", label: "United States" },
  ];
  const values = (text) => searchOptions(options, text).map(({ value }) => value);
  expect(["DE", "turk", "sta uni", "many", "("].map(values)).toEqual([["de", "dk"], ["tr"], ["us"], [], []]);
});

test.each([
  ["en", "English", "us"],
  ["en", "ital", "it"],
  ["en", "British", "gb"],
  ["en", "UK", "gb"],
  ["en", "English UK", "gb"],
  ["en", "German", "de"],
  ["en", "Deutsch", "de"],
  ["en", "Swiss", "ch"],
  ["en", "French", "fr"],
  ["en", "Spanish", "es"],
  ["en", "Portuguese", "pt"],
  ["en", "Swedish", "se"],
  ["en", "Norwegian", "no"],
  ["en", "Arabic", "ara"],
  ["en", "Mexico", "latam"],
  ["de", "Englisch", "us"],
  ["de", "Germany", "de"],
  ["ja", "英語", "us"],
  ["ja", "日本語", "jp"],
  ["en", "Klingon", undefined],
])("in %s, the keyboard for %s is %s", (code, text, layout) => expect(best(listKeyboards(code), text)).toBe(layout));

test.each([
  ["en", "Munich", "Europe/Berlin"],
  ["de", "München", "Europe/Berlin"],
  ["en", "Germany", "Europe/Berlin"],
  ["de", "Österreich", "Europe/Vienna"],
  ["en", "San Francisco", "America/Los_Angeles"],
  ["en", "USA", "America/New_York"],
  ["en", "India", "Asia/Kolkata"],
  ["en", "Mumbai", "Asia/Kolkata"],
  ["en", "Beijing", "Asia/Shanghai"],
  ["en", "Ukraine", "Europe/Kyiv"],
  ["en", "Brazil", "America/Sao_Paulo"],
  ["en", "Europe/Ber", "Europe/Berlin"],
  ["en", "UTC", "UTC"],
  ["ja", "大阪", "Asia/Tokyo"],
  ["ja", "日本", "Asia/Tokyo"],
  ["en", "Atlantis", undefined],
])("in %s, the time zone for %s is %s", (code, text, zone) => expect(best(listTimeZones(code), text)).toBe(zone));

test.each([
  ["en", "English", "en_US.UTF-8"],
  ["en", "German", "de_DE.UTF-8"],
  ["en", "Austria", "de_AT.UTF-8"],
  ["de", "Français", "fr_FR.UTF-8"],
  ["ja", "en_GB", "en_GB.UTF-8"],
])("in %s, the locale for %s is %s", (code, text, locale) => expect(best(listLocales(code), text)).toBe(locale));

test("every city lies in a time zone that is on offer, and leads to it", () => {
  expect([...Object.keys(CITIES), ...MAIN_ZONES].filter((zone) => !TIME_ZONES.has(zone))).toEqual([]);
  const zones = listTimeZones();
  const firstCities = Object.entries(CITIES).map(([zone, cities]) => [zone, cities.split(",")[0]]);
  expect(firstCities.filter(([zone, city]) => best(zones, city) !== zone)).toEqual([]);
});
