import { isSystemAccount, packageWithAccount } from "../../manifest/account-rules.js";
import { draftManifest } from "../manifest.js";
import type { Message } from "../messages/en.js";
import type { Page, Situation } from "../situation.js";
import { isSound, secretTwice, text, toggle } from "./parts.js";

export const userPage: Page = (situation) => {
  const { answers, given, machine } = situation;
  const { fullName, userName, sshKey, password, rootPassword, sudo } = answers;
  const old = given?.manifest.system;
  // A manifest may have its own way in, such as root's key.
  const hasOtherWay =
    old !== undefined && (old.root.sshKeys.length > 0 || old.autologin !== undefined || old.users.length > 1);
  const canElevate = userName !== "" && sudo && (password !== "" || old?.users[0]?.sudo === "nopasswd");
  const isSoundUser = (settings: object): boolean => isSound({ users: [{ name: "user", ...settings }] });
  // An old home keeps its own keys.
  const hasKey = sshKey !== "" && answers.mode === "fresh";
  const lacksLogin = userName !== "" && password === "" && !hasKey && !hasOtherWay;
  const name = text(situation, "userName", { error: nameError(situation, hasOtherWay) });
  return [
    text(situation, "fullName", {
      hint: "hint.optional",
      error: !isSoundUser({ description: fullName }) && "error.fullName",
    }),
    { ...name, error: name.error ?? accountClash(situation) },
    ...secretTwice(situation, "password", { error: lacksLogin && "error.needed" }),
    text(situation, "sshKey", {
      hint: "sshKey.hint",
      error: sshKey !== "" && !isSoundUser({ sshKeys: [sshKey] }) && "error.sshKey",
    }),
    toggle(situation, "sudo", { hint: sudo && machine.lacks("sudo") && "hint.needsNetwork" }),
    ...secretTwice(situation, "rootPassword", {
      hint: "rootPassword.hint",
      error:
        rootPassword === "" &&
        !canElevate &&
        !hasOtherWay &&
        !(sudo && (lacksLogin || userName === "")) &&
        "error.noAdministrator",
    }),
  ];
};

/** Says which of the chosen packages makes an account of the user's name, if one does. */
export function accountClash(situation: Situation): string | undefined {
  const { userName: name } = situation.answers;
  const { software } = draftManifest(situation).document.manifest;
  const requests = software.flatMap((entry) => (entry.type === "deb" ? entry.install : []));
  const maker = packageWithAccount(name, requests);
  return maker && situation.language.say("error.packageAccount", { package: maker, name });
}

function nameError(
  { answers: { userName: name, rootPassword }, given }: Situation,
  hasOtherWay: boolean,
): Message | false {
  if (name === "") return rootPassword === "" && !hasOtherWay && "error.needed";
  if (isSystemAccount(name)) return "error.taken";
  if (given?.manifest.system.users.slice(1).some((user) => user.name === name)) return "error.otherUser";
  return !isSound({ users: [{ name }] }) && "error.userName";
}
