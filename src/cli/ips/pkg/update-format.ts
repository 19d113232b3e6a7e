import { findAnyImage, updateFormat as update } from "../../../ips/convert/update-format.js";
import { Image } from "../../../ips/image/image.js";
import { print } from "../../output.js";
import { EXIT_NOTHING_TO_DO, type Handler } from "../program.js";
import { namedRoot, recorded } from "./image.js";

export const updateFormat: Handler = async (args, context) => {
  const root = namedRoot(args) ?? findAnyImage(process.cwd());
  if (!(await update(root, context))) {
    print("Image format already current.");
    return EXIT_NOTHING_TO_DO;
  }
  await recorded(Image.open(root), context, () => undefined);
  print("Image format updated.");
  return 0;
};
