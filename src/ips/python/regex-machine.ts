// JavaScript's own engine cannot stand in for Python's. It forgets a group's text on each turn of a loop, lets a
// reference to an unset group match, lacks conditions and scoped flags, and cannot be stopped.
import { LIMITS } from "../limits.js";
import type { RegexNode, RegexTree, Repeat } from "./regex-parser.js";
import type { CharacterTest } from "./regex-scanner.js";

const UNSET = -1;
/** Entries on the stack of choices, which take memory however few steps they cost. */
const MOST_CHOICES = 4_000_000;

/** Does its part at the machine's position, and returns the step to do next, or nothing to backtrack. */
type Step = () => Step | undefined;

/** Where to go on after a failure. */
interface Choice {
  readonly step: Step;
  readonly at: number;
  /** The length of the trail when the choice was made. */
  readonly trail: number;
}

/** A backtracking matcher that counts its steps. */
export class RegexMachine {
  /** How many more steps it may take. */
  credit: number = LIMITS.regexSteps;
  /** The start and end of each group, and after those the state of each loop. */
  readonly #registers: number[];
  /** Pairs of an earlier value and its register, so that backtracking can restore it. */
  readonly #trail: number[] = [];
  readonly #choices: Choice[] = [];
  readonly #accept: Step = () => undefined;
  readonly #start: Step;
  #text = "";
  #at = 0;
  #forbiddenEnd = UNSET;

  constructor(
    private readonly tree: RegexTree,
    /** Called when the credit is used up. */
    private readonly giveUp: () => never,
  ) {
    this.#registers = new Array<number>(2 * (tree.groupCount + 1)).fill(UNSET);
    this.#start = this.#compile(tree.root, () => (this.#at === this.#forbiddenEnd ? undefined : this.#accept));
  }

  /** The text of the match that starts at `start`, and then that of each group. */
  match(text: string, start: number, mayBeEmpty: boolean): (string | undefined)[] | undefined {
    this.#text = text;
    this.#at = start;
    this.#forbiddenEnd = mayBeEmpty ? UNSET : start;
    this.#undo(0);
    if (!this.#run(this.#start)) return undefined;
    const groups: (string | undefined)[] = [text.slice(start, this.#at)];
    for (let group = 1; group <= this.tree.groupCount; group++) groups.push(this.#captured(group));
    return groups;
  }

  /** Runs until `#accept`, and leaves no choice behind. */
  #run(first: Step): boolean {
    const choices = this.#choices;
    const base = choices.length;
    const trail = this.#trail.length;
    for (let step: Step | undefined = first; step !== this.#accept; ) {
      if (--this.credit < 0 || choices.length + this.#trail.length > MOST_CHOICES) this.giveUp();
      step = step();
      if (step) continue;
      const choice = choices.length > base ? choices.pop() : undefined;
      this.#undo(choice?.trail ?? trail);
      if (!choice) return false;
      this.#at = choice.at;
      step = choice.step;
    }
    choices.length = base;
    return true;
  }

  #compile(node: RegexNode, next: Step): Step {
    switch (node.kind) {
      case "character":
        return () => (this.#advance(node.test) ? next : undefined);
      case "position":
        return () => (node.test(this.#text, this.#at) ? next : undefined);
      case "sequence":
        return node.items.reduceRight((following, item) => this.#compile(item, following), next);
      case "choice":
        return node.items
          .map((item) => this.#compile(item, next))
          .reduceRight((otherwise, first) => () => this.#prefer(first, otherwise));
      case "capture":
        return this.#capture(node.group, node.body, next);
      case "atomic": {
        const body = this.#compile(node.body, this.#accept);
        return () => (this.#run(body) ? next : undefined);
      }
      case "look":
        return this.#look(node.back, node.negated, this.#compile(node.body, this.#accept), next);
      case "reference":
        return () => (this.#repeats(node.group, node.fold) ? next : undefined);
      case "condition": {
        const yes = this.#compile(node.yes, next);
        const no = this.#compile(node.no, next);
        return () => (this.#captured(node.group) === undefined ? no : yes);
      }
      case "repeat":
        return this.#repeat(node, next);
    }
  }

  #capture(group: number, body: RegexNode, next: Step): Step {
    const mark = (register: number, following: Step): Step => {
      return () => {
        this.#set(register, this.#at);
        return following;
      };
    };
    return mark(2 * group, this.#compile(body, mark(2 * group + 1, next)));
  }

  #look(back: number, negated: boolean, body: Step, next: Step): Step {
    return () => {
      const at = this.#at;
      let left = back;
      for (; left > 0 && this.#at > 0; left--) this.#at = this.#before(this.#at);
      this.credit -= back - left;
      const isFound = left === 0 && this.#run(body);
      this.#at = at;
      return isFound === negated ? undefined : next;
    };
  }

  #repeat(node: Repeat, next: Step): Step {
    const { body, min, max, greed } = node;
    if (greed === "possessive") {
      const loop: Repeat = { ...node, greed: "greedy", body: { kind: "atomic", body } };
      return this.#compile({ kind: "atomic", body: loop }, next);
    }
    if (greed === "greedy" && body.kind === "character") return this.#span(body.test, min, max, next);
    const turns = this.#newRegister();
    const lastStart = this.#newRegister();
    const decide: Step = () => {
      const done = this.#get(turns);
      if (done < min) return turn;
      // A turn that matched nothing counts, but is the last.
      if (done >= max || this.#at === this.#get(lastStart)) return next;
      return greed === "lazy" ? this.#prefer(next, optionalTurn) : this.#prefer(optionalTurn, next);
    };
    const bodyStep = this.#compile(body, decide);
    const turn: Step = () => {
      this.#set(turns, this.#get(turns) + 1);
      return bodyStep;
    };
    const optionalTurn: Step = () => {
      this.#set(lastStart, this.#at);
      return turn;
    };
    return () => {
      this.#set(turns, 0);
      this.#set(lastStart, UNSET);
      return decide;
    };
  }

  /** A loop such as `.*` takes all that it can at once, and then gives back a character at a time. */
  #span(test: CharacterTest, min: number, max: number, next: Step): Step {
    const shortest = this.#newRegister();
    const offer: Step = () => (this.#at > this.#get(shortest) ? this.#prefer(next, giveBack) : next);
    const giveBack: Step = () => {
      this.#at = this.#before(this.#at);
      return offer;
    };
    return () => {
      let count = 0;
      while (count < min && this.#advance(test)) count++;
      this.#set(shortest, this.#at);
      while (count < max && this.#advance(test)) count++;
      this.credit -= count;
      return count < min ? undefined : offer;
    };
  }

  #repeats(group: number, fold: (point: number) => number = (point) => point): boolean {
    const captured = this.#captured(group);
    for (const character of captured ?? "") {
      const wanted = fold(character.codePointAt(0) ?? 0);
      this.credit--;
      if (!this.#advance((point) => fold(point) === wanted)) return false;
    }
    return captured !== undefined;
  }

  #captured(group: number): string | undefined {
    const start = this.#get(2 * group);
    const end = this.#get(2 * group + 1);
    return start === UNSET || end < start ? undefined : this.#text.slice(start, end);
  }

  #advance(test: CharacterTest): boolean {
    if (this.#at >= this.#text.length) return false;
    const point = this.#text.codePointAt(this.#at) ?? 0;
    if (!test(point)) return false;
    this.#at += point > 0xffff ? 2 : 1;
    return true;
  }

  #before(at: number): number {
    return at > 1 && (this.#text.codePointAt(at - 2) ?? 0) > 0xffff ? at - 2 : at - 1;
  }

  #prefer(first: Step, otherwise: Step): Step {
    this.#choices.push({ step: otherwise, at: this.#at, trail: this.#trail.length });
    return first;
  }

  #newRegister(): number {
    return this.#registers.push(UNSET) - 1;
  }

  #get(register: number): number {
    return this.#registers[register] ?? UNSET;
  }

  #set(register: number, value: number): void {
    this.#trail.push(this.#get(register), register);
    this.#registers[register] = value;
  }

  #undo(length: number): void {
    const trail = this.#trail;
    while (trail.length > length) this.#registers[trail.pop() ?? 0] = trail.pop() ?? UNSET;
  }
}
