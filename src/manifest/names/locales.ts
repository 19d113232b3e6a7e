// The locales, and their spellings. The C library takes many for one: de_DE.utf8, de_DE.UTF8 and de_DE.UTF-8 are the same.
import { pairsOf, requireGroups, wordsOf } from "../../base/parse.js";
import { nearest } from "../../base/suggest.js";

/** The locales that the GNU C library supports in Debian 12 or 13. */
export const LOCALES: ReadonlySet<string> = new Set(
  wordsOf(`C POSIX
    C.UTF-8 aa_DJ aa_DJ.UTF-8 aa_ER aa_ER@saaho aa_ET af_ZA af_ZA.UTF-8 agr_PE ak_GH am_ET an_ES an_ES.UTF-8 anp_IN
    ar_AE ar_AE.UTF-8 ar_BH ar_BH.UTF-8 ar_DZ ar_DZ.UTF-8 ar_EG ar_EG.UTF-8 ar_IN ar_IQ ar_IQ.UTF-8 ar_JO
    ar_JO.UTF-8 ar_KW ar_KW.UTF-8 ar_LB ar_LB.UTF-8 ar_LY ar_LY.UTF-8 ar_MA ar_MA.UTF-8 ar_OM ar_OM.UTF-8 ar_QA
    ar_QA.UTF-8 ar_SA ar_SA.UTF-8 ar_SD ar_SD.UTF-8 ar_SS ar_SY ar_SY.UTF-8 ar_TN ar_TN.UTF-8 ar_YE ar_YE.UTF-8
    as_IN ast_ES ast_ES.UTF-8 ayc_PE az_AZ az_IR be_BY be_BY.UTF-8 be_BY@latin bem_ZM ber_DZ ber_MA bg_BG
    bg_BG.UTF-8 bhb_IN.UTF-8 bho_IN bho_NP bi_VU bn_BD bn_IN bo_CN bo_IN br_FR br_FR.UTF-8 br_FR@euro brx_IN bs_BA
    bs_BA.UTF-8 byn_ER ca_AD ca_AD.UTF-8 ca_ES ca_ES.UTF-8 ca_ES@euro ca_ES@valencia ca_FR ca_FR.UTF-8 ca_IT
    ca_IT.UTF-8 ce_RU chr_US ckb_IQ cmn_TW crh_RU crh_UA cs_CZ cs_CZ.UTF-8 csb_PL cv_RU cy_GB cy_GB.UTF-8 da_DK
    da_DK.UTF-8 de_AT de_AT.UTF-8 de_AT@euro de_BE de_BE.UTF-8 de_BE@euro de_CH de_CH.UTF-8 de_DE de_DE.UTF-8
    de_DE@euro de_IT de_IT.UTF-8 de_LI.UTF-8 de_LU de_LU.UTF-8 de_LU@euro doi_IN dsb_DE dv_MV dz_BT el_CY
    el_CY.UTF-8 el_GR el_GR.UTF-8 el_GR@euro en_AG en_AU en_AU.UTF-8 en_BW en_BW.UTF-8 en_CA en_CA.UTF-8 en_DK
    en_DK.ISO-8859-15 en_DK.UTF-8 en_GB en_GB.ISO-8859-15 en_GB.UTF-8 en_HK en_HK.UTF-8 en_IE en_IE.UTF-8 en_IE@euro
    en_IL en_IN en_NG en_NZ en_NZ.UTF-8 en_PH en_PH.UTF-8 en_SC.UTF-8 en_SG en_SG.UTF-8 en_US en_US.ISO-8859-15
    en_US.UTF-8 en_ZA en_ZA.UTF-8 en_ZM en_ZW en_ZW.UTF-8 eo es_AR es_AR.UTF-8 es_BO es_BO.UTF-8 es_CL es_CL.UTF-8
    es_CO es_CO.UTF-8 es_CR es_CR.UTF-8 es_CU es_DO es_DO.UTF-8 es_EC es_EC.UTF-8 es_ES es_ES.UTF-8 es_ES@euro es_GT
    es_GT.UTF-8 es_HN es_HN.UTF-8 es_MX es_MX.UTF-8 es_NI es_NI.UTF-8 es_PA es_PA.UTF-8 es_PE es_PE.UTF-8 es_PR
    es_PR.UTF-8 es_PY es_PY.UTF-8 es_SV es_SV.UTF-8 es_US es_US.UTF-8 es_UY es_UY.UTF-8 es_VE es_VE.UTF-8 et_EE
    et_EE.ISO-8859-15 et_EE.UTF-8 eu_ES eu_ES.UTF-8 eu_ES@euro eu_FR eu_FR.UTF-8 eu_FR@euro fa_IR ff_SN fi_FI
    fi_FI.UTF-8 fi_FI@euro fil_PH fo_FO fo_FO.UTF-8 fr_BE fr_BE.UTF-8 fr_BE@euro fr_CA fr_CA.UTF-8 fr_CH fr_CH.UTF-8
    fr_FR fr_FR.UTF-8 fr_FR@euro fr_LU fr_LU.UTF-8 fr_LU@euro fur_IT fy_DE fy_NL ga_IE ga_IE.UTF-8 ga_IE@euro gbm_IN
    gd_GB gd_GB.UTF-8 gez_ER gez_ER@abegede gez_ET gez_ET@abegede gl_ES gl_ES.UTF-8 gl_ES@euro gu_IN gv_GB
    gv_GB.UTF-8 ha_NG hak_TW he_IL he_IL.UTF-8 hi_IN hif_FJ hne_IN hr_HR hr_HR.UTF-8 hsb_DE hsb_DE.UTF-8 ht_HT hu_HU
    hu_HU.UTF-8 hy_AM hy_AM.ARMSCII-8 ia_FR id_ID id_ID.UTF-8 ig_NG ik_CA is_IS is_IS.UTF-8 it_CH it_CH.UTF-8 it_IT
    it_IT.UTF-8 it_IT@euro iu_CA ja_JP.EUC-JP ja_JP.UTF-8 ka_GE ka_GE.UTF-8 kab_DZ kk_KZ kk_KZ.RK1048 kk_KZ.UTF-8
    kl_GL kl_GL.UTF-8 km_KH kn_IN ko_KR.EUC-KR ko_KR.UTF-8 kok_IN ks_IN ks_IN@devanagari ku_TR ku_TR.UTF-8 kv_RU
    kw_GB kw_GB.UTF-8 ky_KG lb_LU lg_UG lg_UG.UTF-8 li_BE li_NL lij_IT ln_CD lo_LA lt_LT lt_LT.UTF-8 ltg_LV.UTF-8
    lv_LV lv_LV.UTF-8 lzh_TW mag_IN mai_IN mai_NP mdf_RU mfe_MU mg_MG mg_MG.UTF-8 mhr_RU mi_NZ mi_NZ.UTF-8 miq_NI
    mjw_IN mk_MK mk_MK.UTF-8 ml_IN mn_MN mni_IN mnw_MM mr_IN ms_MY ms_MY.UTF-8 mt_MT mt_MT.UTF-8 my_MM nan_TW
    nan_TW@latin nb_NO nb_NO.UTF-8 nds_DE nds_NL ne_NP nhn_MX niu_NU niu_NZ nl_AW nl_BE nl_BE.UTF-8 nl_BE@euro nl_NL
    nl_NL.UTF-8 nl_NL@euro nn_NO nn_NO.UTF-8 nr_ZA nso_ZA oc_FR oc_FR.UTF-8 om_ET om_KE om_KE.UTF-8 or_IN os_RU
    pa_IN pa_PK pap_AW pap_CW pl_PL pl_PL.UTF-8 ps_AF pt_BR pt_BR.UTF-8 pt_PT pt_PT.UTF-8 pt_PT@euro quz_PE raj_IN
    rif_MA ro_RO ro_RO.UTF-8 ru_RU ru_RU.CP1251 ru_RU.KOI8-R ru_RU.UTF-8 ru_UA ru_UA.UTF-8 rw_RW sa_IN sah_RU sat_IN
    sc_IT scn_IT sd_IN sd_IN@devanagari se_NO sgs_LT shn_MM shs_CA si_LK sid_ET sk_SK sk_SK.UTF-8 sl_SI sl_SI.UTF-8
    sm_WS so_DJ so_DJ.UTF-8 so_ET so_KE so_KE.UTF-8 so_SO so_SO.UTF-8 sq_AL sq_AL.UTF-8 sq_MK sr_ME sr_RS
    sr_RS@latin ss_ZA ssy_ER st_ZA st_ZA.UTF-8 su_ID sv_FI sv_FI.UTF-8 sv_FI@euro sv_SE sv_SE.ISO-8859-15
    sv_SE.UTF-8 sw_KE sw_TZ syr szl_PL ta_IN ta_LK tcy_IN.UTF-8 te_IN tg_TJ tg_TJ.UTF-8 th_TH th_TH.UTF-8 the_NP
    ti_ER ti_ET tig_ER tk_TM tl_PH tl_PH.UTF-8 tn_ZA to_TO tok tpi_PG tr_CY tr_CY.UTF-8 tr_TR tr_TR.UTF-8 ts_ZA
    tt_RU tt_RU@iqtelif ug_CN uk_UA uk_UA.UTF-8 unm_US ur_IN ur_PK uz_UZ uz_UZ.UTF-8 uz_UZ@cyrillic ve_ZA vi_VN
    wa_BE wa_BE.UTF-8 wa_BE@euro wae_CH wal_ET wo_SN xh_ZA xh_ZA.UTF-8 yi_US yi_US.UTF-8 yo_NG yue_HK yuw_PG zgh_MA
    zh_CN zh_CN.GB18030 zh_CN.GBK zh_CN.UTF-8 zh_HK zh_HK.UTF-8 zh_SG zh_SG.GBK zh_SG.UTF-8 zh_TW zh_TW.EUC-TW
    zh_TW.UTF-8 zu_ZA zu_ZA.UTF-8`),
);

export interface LocaleParts {
  /** The language and the territory: `sr_RS`. */
  readonly base: string;
  /** Without one, the locale has the character set that the C library lists for it. */
  readonly charset: string | undefined;
  /** Empty, or with its sign: `@latin`. */
  readonly modifier: string;
}

const CHARSETS = wordsOf(`UTF-8 ISO-8859-1 ISO-8859-2 ISO-8859-3 ISO-8859-4 ISO-8859-5 ISO-8859-6 ISO-8859-7 ISO-8859-8
  ISO-8859-9 ISO-8859-10 ISO-8859-13 ISO-8859-14 ISO-8859-15 ISO-8859-16 ARMSCII-8 BIG5 BIG5-HKSCS CP1250 CP1251 CP1252
  CP1255 EUC-JP EUC-KR EUC-TW GB18030 GB2312 GBK GEORGIAN-PS KOI8-R KOI8-T KOI8-U PT154 RK1048 TIS-620`);

/** The old names that the C library's locale.alias still resolves, in any case. */
const ALIASES = pairsOf(`
  bokmal=nb_NO catalan=ca_ES croatian=hr_HR czech=cs_CZ danish=da_DK dansk=da_DK deutsch=de_DE dutch=nl_NL
  eesti=et_EE.ISO-8859-15 estonian=et_EE.ISO-8859-15 finnish=fi_FI french=fr_FR galego=gl_ES galician=gl_ES german=de_DE
  greek=el_GR hebrew=he_IL hrvatski=hr_HR hungarian=hu_HU icelandic=is_IS italian=it_IT japanese=ja_JP.EUC-JP
  japanese.euc=ja_JP.EUC-JP ja_jp=ja_JP.EUC-JP ja_jp.ujis=ja_JP.EUC-JP korean=ko_KR.EUC-KR korean.euc=ko_KR.EUC-KR
  ko_kr=ko_KR.EUC-KR lithuanian=lt_LT no_no=nb_NO no_no.iso-8859-1=nb_NO norwegian=nb_NO nynorsk=nn_NO polish=pl_PL
  portuguese=pt_PT romanian=ro_RO russian=ru_RU.KOI8-R slovak=sk_SK slovene=sl_SI slovenian=sl_SI spanish=es_ES
  swedish=sv_SE thai=th_TH turkish=tr_TR`);

/** What people take for a code, and the code. */
const LANGUAGE_SLIPS = pairsOf("no=nb jp=ja cz=cs dk=da gr=el ua=uk kr=ko cn=zh english=en");

let sources: ReadonlySet<string> | undefined;

export function splitLocale(name: string): LocaleParts {
  const [base, charset, modifier = ""] = requireGroups(name, /^([^.@]*)(?:\.([^@]*))?(@.*)?$/s, 1, "a locale's name");
  return { base, charset, modifier };
}

/** The one spelling that we write, or nothing if there is no such locale. */
export function canonicalLocale(name: string): string | undefined {
  if (LOCALES.has(name)) return name;
  const alias = ALIASES.get(name.toLowerCase());
  if (alias !== undefined) return alias;
  const { base, charset: given, modifier } = splitLocale(name);
  const charset = given === undefined ? undefined : CHARSETS.find((one) => normalCharset(one) === normalCharset(given));
  if (charset === undefined || !hasSource(base + modifier)) return undefined;
  if (base === "C" || base === "POSIX") return charset === "UTF-8" ? "C.UTF-8" : undefined;
  return `${base}.${charset}${modifier}`;
}

/** The locale of the same language that `name` most likely stands for. A near spelling is another country's. */
export function likelyLocale(name: string): string | undefined {
  const [, given, region, rest] = /^([a-z]+)(?:[-_]([a-z]{2})\b)?(.*)$/i.exec(name.trim()) ?? [];
  if (given === undefined || rest === undefined) return undefined;
  if (given.toLowerCase() === "c") return "C.UTF-8";
  const language = LANGUAGE_SLIPS.get(given.toLowerCase()) ?? given.toLowerCase();
  const territory = region?.toUpperCase().replace(/^UK$/, "GB");
  const { modifier } = splitLocale(rest);
  const bases = [territory, mainTerritory(language)].flatMap((one) => (one ? `${language}_${one}` : []));
  const base = [...bases, language].find(hasSource);
  if (base === undefined) return undefined;
  const modifiers = [...allSources()].filter((one) => one.startsWith(`${base}@`)).map((one) => one.slice(base.length));
  return `${base}.UTF-8${(modifier && nearest(modifier, modifiers)) ?? ""}`;
}

function mainTerritory(language: string): string | undefined {
  return /^[a-z]{2,3}$/.test(language) ? new Intl.Locale(language).maximize().region : undefined;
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
