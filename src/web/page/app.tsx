import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { isField, type Step } from "../../dialogue/view.js";
import { AnyBlock, Buttons } from "./blocks.js";
import type { Controls, PageView } from "./connection.js";

interface Props {
  readonly view: PageView;
  readonly isLost: boolean;
  readonly controls: Controls;
}

export function App({ view, isLost, controls }: Props): VNode {
  const { name, page, title, steps, blocks, actions, downloads = [], words, language, isOver } = view;
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => {
    document.documentElement.lang = language;
    document.title = `${title} - Gharial`;
  }, [language, title]);
  useLayoutEffect(() => {
    heading.current?.focus();
    scrollTo(0, 0);
  }, [page]);

  const submit = async (): Promise<void> => {
    // Enter in a field must first hand in its text, as leaving it does.
    const focused = document.activeElement;
    if (focused instanceof HTMLInputElement) focused.dispatchEvent(new Event("change"));
    const primary = actions.find(({ role }) => role === "primary");
    if (primary) await controls.act(primary.id);
    document.querySelector<HTMLElement>("input[aria-invalid=true], .invalid input:enabled")?.focus();
  };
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
              <StepItem key={step.label} step={step} controls={controls} />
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
          {isLost && !isOver && (
            <p class="note warning" role="alert">
              {words.disconnected}
            </p>
          )}
          {isOver ? (
            <p class="note good" role="status">
              {words.ended}
            </p>
          ) : (
            blocks.map((block, index) => (
              <AnyBlock key={isField(block) ? block.id : index} {...{ block, words, controls }} />
            ))
          )}
          {downloads.length > 0 && (
            <p class="buttons">
              {downloads.map((file) => (
                <a key={file} class="button" href={`files/${file}`} download={file}>{`${words.download}: ${file}`}</a>
              ))}
            </p>
          )}
          {actions.length > 0 && (
            <div class="foot">
              <Buttons actions={actions} controls={controls} />
            </div>
          )}
        </form>
      </main>
    </div>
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
