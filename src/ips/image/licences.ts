import { readIfPresent } from "../../base/files.js";
import { payloadName } from "../formats/hashes.js";
import type { Delivered } from "../plan/claims.js";
import type { Image } from "./image.js";
import type { Known } from "./known.js";

/** The text of a licence: the image's copy if it has one, else the publisher's. */
export async function readLicence(image: Image, known: Known, { owner, action }: Delivered): Promise<string> {
  const kept = readIfPresent(image.path("payloads", payloadName(action)));
  return kept ?? String(await (await known.fetcher()).read(owner.publisher, action));
}
