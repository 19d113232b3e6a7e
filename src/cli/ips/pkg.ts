import { changeCommands } from "./pkg/change-syntax.js";
import { queryCommands } from "./pkg/query-syntax.js";
import { settingCommands } from "./pkg/setting-syntax.js";
import { suite } from "./program.js";

export const main = suite({
  summary: "Installs, updates and queries the packages of an image.",
  options: { "-R DIR": "The image; by default PKG_IMAGE, or the one that holds the working folder" },
  subcommands: { ...changeCommands, ...queryCommands, ...settingCommands },
});
