import type { Environment, Survey } from "../be/survey.js";

/** The update of the current boot environment that boots next, if there is one. */
export function pendingOf(survey: Survey): Environment | undefined {
  const { next } = survey;
  return next?.facts.carryOver?.from === survey.current.facts.uuid ? next : undefined;
}
