import type { Environment, EnvironmentList } from "../be/list.js";

/** The update of the current boot environment that boots next, if there is one. */
export function pendingOf(list: EnvironmentList): Environment | undefined {
  const { next } = list;
  return next?.facts.carryOver?.from === list.current.facts.uuid ? next : undefined;
}
