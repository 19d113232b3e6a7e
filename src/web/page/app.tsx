import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { isField, type Notice, type PageBlock, type Step } from "../../dialogue/view.js";
import { AnyBlock, Buttons } from "./blocks.js";
import type { Controls, PageView } from "./connection.js";
import { uncoverFocus, useKeptFocus } from "./focus.js";

interface Props {
  readonly view: PageView;
  readonly isLost: boolean;
  readonly controls: Controls;
}

export function App({ view, isLost, controls }: Props): VNode {
  const { name, page, title, steps, blocks, actions, downloads = [], words, language, isOver } = view;
  const notice: Notice | undefined =
    isLost && !isOver ? { id: "lost", tone: "warning", text: words.disconnected } : view.notice;
  const heading = useRef<HTMLHeadingElement>(null);
  const foot = useRef<HTMLDivElement>(null);
  useLayoutEffect(() => {
    document.documentElement.lang = language;
    document.title = `${title} - Gharial`;
  }, [language, title]);
  useLayoutEffect(() => {
    // A live region that comes with its page is not read out, but whatever has the focus is.
    (foot.current?.querySelector<HTMLElement>(".note") ?? heading.current)?.focus();
    scrollTo(0, 0);
  }, [page]);
  useKeptFocus(heading);
  useLayoutEffect(() => {
    if (foot.current) uncoverFocus(foot.current);
  }, [notice?.id]);

  const submit = async (): Promise<void> => {
    // Enter in a field must first hand in its text, as leaving it does.
    const focused = document.activeElement;
    if (focused instanceof HTMLInputElement) focused.dispatchEvent(new Event("change"));
    const primary = actions.find(({ role }) => role === "primary");
    if (primary && !primary.disabled) await controls.act(primary.id);
    document.querySelector<HTMLElement>("input[aria-invalid=true], .invalid input:enabled")?.focus();
  };
  const shown = isLost ? blocks.flatMap(withoutContact) : blocks;
  const isSequence = steps.some(({ state, action }) => state !== "current" && action === undefined);
  return (
    <div class="frame">
      <header>
        <p class="brand">
          <img src="icon.svg" alt="" width="32" height="32" />
          <strong>Gharial</strong> <span>{name}</span>
        </p>
        <nav aria-label={words.steps}>
          <ol class={isSequence ? "sequence" : "tabs"}>
            {steps.map((step) => (
              <StepItem key={step.label} step={isOver ? { ...step, action: undefined } : step} controls={controls} />
            ))}
          </ol>
        </nav>
      </header>
      <main class={blocks.some(({ kind }) => kind === "table") ? "wide" : undefined}>
        <form
          key={page}
          onSubmit={(event) => {
            event.preventDefault();
            void submit();
          }}
        >
          <h1 ref={heading} tabIndex={-1}>
            {title}
          </h1>
          {isOver ? (
            <p class="note" role="status">
              {words.ended}
            </p>
          ) : (
            shown.map((block, index) => (
              <AnyBlock key={keyOf(shown, index)} block={block} words={words} controls={controls} />
            ))
          )}
          {downloads.length > 0 && (
            <p class="buttons">
              {downloads.map((file) => (
                <a key={file} class="button" href={`files/${file}`} download={file}>{`${words.download}: ${file}`}</a>
              ))}
            </p>
          )}
          {(actions.length > 0 || notice) && (
            <div class="foot" ref={foot}>
              <div aria-live="polite">{notice && <NoticeText key={notice.id} {...notice} />}</div>
              <Buttons actions={actions} controls={controls} />
            </div>
          )}
        </form>
      </main>
    </div>
  );
}

/** The program may have been killed, so nothing may claim that work goes on. */
function withoutContact(block: PageBlock): PageBlock[] {
  if (block.kind === "note" && block.tone === "busy") return [];
  if (block.kind !== "progress") return [block];
  return block.whenLost === undefined ? [] : [{ kind: "note", tone: "warning", text: block.whenLost }];
}

/** A block keeps its element, and so its focus, when a block of another kind appears above it. */
function keyOf(blocks: readonly PageBlock[], index: number): string {
  const block = blocks[index];
  if (block && isField(block)) return block.id;
  const elders = blocks.slice(0, index).filter(({ kind }) => kind === block?.kind);
  return [block?.kind, elders.length].join(" ");
}

/** A long one scrolls, so the keyboard must reach it. */
function NoticeText({ tone, text }: Notice): VNode {
  return (
    <p class={`note ${tone}`} role={tone === "danger" ? "alert" : "status"} tabIndex={0}>
      {text}
    </p>
  );
}

function StepItem({ step: { label, state, action }, controls }: { step: Step; controls: Controls }): VNode {
  return (
    <li class={state} aria-current={state === "current" ? "step" : undefined}>
      {action === undefined ? (
        <span>{label}</span>
      ) : (
        <button type="button" onClick={() => void controls.act(action)}>
          {label}
        </button>
      )}
    </li>
  );
}
