// What Solaris calls things, and what they are called here. A name that is not listed is passed on as it is.
import { matchGroups, pairsOf, splitOnce } from "../../base/parse.js";
import { LOCALES } from "./locales.js";

export const SOLARIS_KEYMAPS = pairsOf(`
  US-English=us UK-English=gb Albanian=al Arabic=ara Belarusian=by Belgian=be Brazilian=br Bulgarian=bg
  Canadian-French=ca Canadian-Bilingual=ca(multix) Croatian=hr Czech=cz Danish=dk Dutch=nl Dvorak=us(dvorak)
  Estonian=ee Finnish=fi French=fr French-Canadian=ca German=de Greek=gr Hungarian=hu Icelandic=is Italian=it
  Japanese=jp Japanese-type6=jp Korean=kr Latin-American=latam Latvian=lv Lithuanian=lt Macedonian=mk Malta_UK=mt
  Malta_US=mt(us) Norwegian=no Polish=pl Portuguese=pt Romanian=ro Russian=ru Serbia-And-Montenegro=rs Slovakian=sk
  Slovenian=si Spanish=es Swedish=se Swiss-French=ch(fr) Swiss-German=ch Traditional-Chinese=tw Taiwanese=tw
  TurkishQ=tr TurkishF=tr(f)`);

const TIME_ZONES = pairsOf(`
  US/Alaska=America/Anchorage US/Aleutian=America/Adak US/Arizona=America/Phoenix US/Central=America/Chicago
  US/East-Indiana=America/Indiana/Indianapolis US/Eastern=America/New_York US/Hawaii=Pacific/Honolulu
  US/Indiana-Starke=America/Indiana/Knox US/Michigan=America/Detroit US/Mountain=America/Denver
  US/Pacific=America/Los_Angeles US/Pacific-New=America/Los_Angeles US/Samoa=Pacific/Pago_Pago
  Canada/Atlantic=America/Halifax Canada/Central=America/Winnipeg Canada/East-Saskatchewan=America/Regina
  Canada/Eastern=America/Toronto Canada/Mountain=America/Edmonton Canada/Newfoundland=America/St_Johns
  Canada/Pacific=America/Vancouver Canada/Saskatchewan=America/Regina Canada/Yukon=America/Whitehorse
  Australia/ACT=Australia/Sydney Australia/NSW=Australia/Sydney Australia/North=Australia/Darwin
  Australia/Queensland=Australia/Brisbane Australia/South=Australia/Adelaide Australia/Tasmania=Australia/Hobart
  Australia/Victoria=Australia/Melbourne Australia/West=Australia/Perth GB=Europe/London GB-Eire=Europe/London
  Eire=Europe/Dublin Japan=Asia/Tokyo PRC=Asia/Shanghai ROC=Asia/Taipei ROK=Asia/Seoul NZ=Pacific/Auckland`);

/** SMF's services and systemd's units. */
export const SOLARIS_SERVICES = pairsOf(`
  network/ssh=ssh system/cron=cron network/ntp=systemd-timesyncd system/system-log=rsyslog
  network/dns/multicast=avahi-daemon system/name-service/cache=systemd-resolved network/dns/client=systemd-resolved
  network/nfs/server=nfs-server network/rpc/bind=rpcbind system/filesystem/autofs=autofs network/dns/server=named
  network/http=apache2 application/cups/scheduler=cups network/smb/server=smbd system/dbus=dbus`);

/** The properties of the name service switch, and the databases of nsswitch.conf. */
export const SOLARIS_DATABASES = pairsOf(`
  password=passwd group=group host=hosts network=networks protocol=protocols service=services ether=ethers rpc=rpc
  netgroup=netgroup alias=aliases automount=automount`);

const CONSOLES = pairsOf("ttya=ttyS0 ttyb=ttyS1 ttyc=ttyS2 ttyd=ttyS3 text=tty0 graphics=tty0 force-text=tty0");

export function keymapFor(name: string): string {
  return [...SOLARIS_KEYMAPS].find(([solaris]) => solaris.toLowerCase() === name.toLowerCase())?.[1] ?? name;
}

export function timeZoneFor(name: string): string {
  return TIME_ZONES.get(name) ?? name.replace(/^GMT[+-][1-9]\d?$/, "Etc/$&");
}

/** Solaris always names the character set, and glibc only where it is not the locale's first. */
export function localeFor(name: string): string {
  const parts = matchGroups(name, /^([^.]+)\.([^@]+)$/, 2);
  if (!parts) return name;
  const [language, charset] = parts;
  const spelt = charset
    .replace(/^utf-?8$/i, "UTF-8")
    .replace(/^ISO8859/, "ISO-8859")
    .replace(/^euc(JP|KR|TW)$/, "EUC-$1");
  const candidates = [name, `${language}.${spelt}`, ...(spelt === "ISO-8859-15" ? [`${language}@euro`] : []), language];
  return candidates.find((candidate) => LOCALES.has(candidate)) ?? name;
}

/** `net0/v4` and `e1000g0/v4` are `eth0`: both systems number the cards in the order in which they find them. */
export function interfaceFor(addressObject: string): string {
  const [name] = splitOnce(addressObject, "/");
  return /^(en[ospx]|wl|eth)/.test(name) ? name : name.replace(/^\w*\D(\d+)$/, "eth$1");
}

/** The `sun` types describe Solaris's own console. */
export function terminalFor(name: string): string {
  return /^sun(-|$)/.test(name) ? "linux" : name;
}

/** The `pf` shells are the plain ones with rights profiles. */
export function shellFor(path: string): string {
  return path.replace(/\/pf(\w*sh(93)?)$/, "/$1").replace(/ksh93$/, "ksh");
}

/** `-B console=ttya,a=b` sets boot properties, which Linux takes as separate words. */
export function kernelArgumentsFor(text: string): string[] {
  const given = text.match(/(?:[^\s"]|"[^"]*"?)+/g) ?? [];
  return given
    .flatMap((word, index) => (given[index - 1] === "-B" ? word.split(/,(?=[\w-]+=)/) : word))
    .filter((word) => word !== "-B")
    .map((word) => word.replace(/(?<=^console=).*/, (device) => CONSOLES.get(device) ?? device));
}
