import { ClientLogPage } from "./client-log.js";
import { ClientsPage } from "./clients.js";
import { ComparePage } from "./compare.js";
import { EnvironmentsPage } from "./environments.js";
import type { Context, Page } from "./page.js";
import { isQuestion, QuestionPage } from "./question.js";
import { UpdatesPage } from "./updates.js";
import { ZonesPage } from "./zones.js";

const MAC = /^([\da-f]{2}:){5}[\da-f]{2}$/;

/** An address that leads nowhere gives the first page. Boot environments go by uuid, since names move. */
export function pageAt(context: Context, address: string): Page {
  const [kind = "", subject = "", other = "", ...folder] = address.split("/").map(decode);
  if (kind === "updates") return new UpdatesPage(context);
  if (kind === "zones") return new ZonesPage(context);
  if (kind === "log" && MAC.test(subject)) return new ClientLogPage(context, subject);
  if (kind === "clients" || kind === "log") return new ClientsPage(context);
  if (kind === "compare") return new ComparePage(context, subject, other, ["", ...folder].join("/"));
  if (isQuestion(kind)) return new QuestionPage(context, kind, subject);
  return new EnvironmentsPage(context);
}

function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return "";
  }
}
