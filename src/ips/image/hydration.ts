// A dehydrated image lacks the files that its publishers can deliver again, and keeps all that was or may be edited.
import type { Action } from "../formats/action.js";
import type { Delivered } from "../plan/claims.js";
import { DEHYDRATED, type ImageConfig, listProperty } from "./config.js";

/** Tells whether an action is left out of an image because its publisher is dehydrated. */
export function dehydratedIn({ properties }: ImageConfig): (delivered: Delivered) => boolean {
  const publishers = listProperty(properties, DEHYDRATED);
  return ({ owner, action }) => publishers.includes(owner.publisher) && canDehydrate(action);
}

function canDehydrate(action: Action): boolean {
  if (action.type === "hardlink") return true;
  const isEditable = action.attributes.has("preserve") || action.attributes.has("overlay");
  return action.type === "file" && !isEditable && action.get("dehydrate") !== "false";
}
