import { disksPage } from "./disks.js";
import { modePage } from "./mode.js";
import { networkPage } from "./network.js";
import { keyboardPage, languagePage, timePage } from "./regional.js";
import { softwarePage } from "./software.js";
import { confirmPage, summaryPage } from "./summary.js";
import { userPage } from "./user.js";

export const STEPS = [
  "language",
  "keyboard",
  "mode",
  "disks",
  "network",
  "time",
  "user",
  "software",
  "summary",
] as const;

export const PAGES = {
  language: languagePage,
  keyboard: keyboardPage,
  mode: modePage,
  disks: disksPage,
  network: networkPage,
  time: timePage,
  user: userPage,
  software: softwarePage,
  summary: summaryPage,
  confirm: confirmPage,
} as const;

export type PageName = keyof typeof PAGES;
