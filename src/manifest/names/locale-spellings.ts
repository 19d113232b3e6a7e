// The C library takes many spellings of one locale: de_DE.utf8, de_DE.UTF8 and de_DE.UTF-8 are the same.
import { nearest } from "../../base/suggest.js";
import { LOCALES } from "./locales.js";
import { pairs, words } from "./words.js";

export interface LocaleParts {
  /** The language and the territory: `sr_RS`. */
  readonly base: string;
  /** Without one, the locale has the character set that the C library lists for it. */
  readonly charset: string | undefined;
  /** Empty, or with its sign: `@latin`. */
  readonly modifier: string;
}

const CHARSETS = words(`UTF-8 ISO-8859-1 ISO-8859-2 ISO-8859-3 ISO-8859-4 ISO-8859-5 ISO-8859-6 ISO-8859-7 ISO-8859-8
  ISO-8859-9 ISO-8859-10 ISO-8859-13 ISO-8859-14 ISO-8859-15 ISO-8859-16 ARMSCII-8 BIG5 BIG5-HKSCS CP1250 CP1251 CP1252
  CP1255 EUC-JP EUC-KR EUC-TW GB18030 GB2312 GBK GEORGIAN-PS KOI8-R KOI8-T KOI8-U PT154 RK1048 TIS-620`);

/** The old names that the C library's locale.alias still resolves, in any case. */
const ALIASES = pairs(`
  bokmal=nb_NO catalan=ca_ES croatian=hr_HR czech=cs_CZ danish=da_DK dansk=da_DK deutsch=de_DE dutch=nl_NL
  eesti=et_EE.ISO-8859-15 estonian=et_EE.ISO-8859-15 finnish=fi_FI french=fr_FR galego=gl_ES galician=gl_ES german=de_DE
  greek=el_GR hebrew=he_IL hrvatski=hr_HR hungarian=hu_HU icelandic=is_IS italian=it_IT japanese=ja_JP.EUC-JP
  japanese.euc=ja_JP.EUC-JP ja_jp=ja_JP.EUC-JP ja_jp.ujis=ja_JP.EUC-JP korean=ko_KR.EUC-KR korean.euc=ko_KR.EUC-KR
  ko_kr=ko_KR.EUC-KR lithuanian=lt_LT no_no=nb_NO no_no.iso-8859-1=nb_NO norwegian=nb_NO nynorsk=nn_NO polish=pl_PL
  portuguese=pt_PT romanian=ro_RO russian=ru_RU.KOI8-R slovak=sk_SK slovene=sl_SI slovenian=sl_SI spanish=es_ES
  swedish=sv_SE thai=th_TH turkish=tr_TR`);

/** What people take for a code, and the code. */
const LANGUAGE_SLIPS = pairs("no=nb jp=ja cz=cs dk=da gr=el ua=uk kr=ko cn=zh english=en");

let sources: ReadonlySet<string> | undefined;

export function splitLocale(name: string): LocaleParts {
  const [, base = "", charset, modifier = ""] = /^([^.@]*)(?:\.([^@]*))?(@.*)?$/s.exec(name) ?? [];
  return { base, charset, modifier };
}

/** The one spelling that we write, or nothing if there is no such locale. */
export function canonicalLocale(name: string): string | undefined {
  if (LOCALES.has(name)) return name;
  const alias = ALIASES.get(name.toLowerCase());
  if (alias !== undefined) return alias;
  const { base, charset: given, modifier } = splitLocale(name);
  const charset = CHARSETS.find((one) => normalCharset(one) === normalCharset(given ?? ""));
  if (charset === undefined || !hasSource(base + modifier)) return undefined;
  if (base === "C" || base === "POSIX") return charset === "UTF-8" ? "C.UTF-8" : undefined;
  return `${base}.${charset}${modifier}`;
}

/** The locale of the same language that `name` most likely stands for. A near spelling is another country's. */
export function likelyLocale(name: string): string | undefined {
  const [, given = "", region = "", rest = ""] = /^([a-z]+)(?:[-_]([a-z]{2})\b)?(.*)$/i.exec(name.trim()) ?? [];
  if (given.toLowerCase() === "c") return "C.UTF-8";
  const language = LANGUAGE_SLIPS.get(given.toLowerCase()) ?? given.toLowerCase();
  const territory = region.toUpperCase().replace(/^UK$/, "GB");
  const { modifier } = splitLocale(rest);
  const bases = [`${language}_${territory}`, `${language}_${mainTerritory(language)}`, language];
  const base = bases.find(hasSource);
  if (base === undefined) return undefined;
  const modifiers = [...allSources()].filter((one) => one.startsWith(`${base}@`)).map((one) => one.slice(base.length));
  return `${base}.UTF-8${(modifier && nearest(modifier, modifiers)) ?? ""}`;
}

function mainTerritory(language: string): string {
  return /^[a-z]{2,3}$/.test(language) ? (new Intl.Locale(language).maximize().region ?? "") : "";
}

/** As the C library compares them: only letters and digits count, and digits alone are an ISO standard's. */
function normalCharset(name: string): string {
  return name
    .toLowerCase()
    .replace(/[^a-z0-9]/g, "")
    .replace(/^\d+$/, "iso$&");
}

function hasSource(name: string): boolean {
  return allSources().has(name);
}

/** A locale's source is compiled for any character set. */
function allSources(): ReadonlySet<string> {
  return (sources ??= new Set([...LOCALES].map((name) => name.replace(/\.[^@]*/, ""))));
}
