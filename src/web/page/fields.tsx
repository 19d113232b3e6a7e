import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { searchOptions } from "../../dialogue/search.js";
import {
  type ChoiceField,
  type Field,
  type ManyField,
  type SecretField,
  SHORT_LIST,
  type TextField,
  type Value,
  type View,
} from "../../dialogue/view.js";
import type { Controls } from "./connection.js";

interface Props<F> {
  readonly field: F;
  readonly words: View["words"];
  readonly controls: Controls;
}

export function AnyField({ field, words, controls }: Props<Field>): VNode {
  const [shown, give] = useAnswer(field, controls);
  const { id, label, error } = field;
  const remark = (
    <p id={`${id}-remark`} class={error === undefined ? "hint" : "error"} aria-live="polite">
      {error ?? field.hint}
    </p>
  );
  const className = `field ${field.kind}${error === undefined ? "" : " invalid"}`;
  if (field.kind === "toggle") {
    return (
      <div class={className}>
        <label class="option">
          <input
            type="checkbox"
            {...linksOf(field)}
            checked={shown === true}
            onChange={({ currentTarget }) => give(currentTarget.checked)}
          />
          <span>{label}</span>
        </label>
        {remark}
      </div>
    );
  }
  if (field.kind === "many" || (field.kind === "choice" && field.options.length <= SHORT_LIST)) {
    return (
      <fieldset class={className} aria-describedby={`${id}-remark`}>
        <legend>{label}</legend>
        <Options field={field} chosen={[shown].flat()} give={give} />
        {remark}
      </fieldset>
    );
  }
  return (
    <div class={className}>
      <label id={`${id}-label`} for={id}>
        {label}
      </label>
      {field.kind === "choice" ? (
        <LongList field={field} words={words} give={give} chosen={String(shown)} />
      ) : (
        <Input field={field} words={words} controls={controls} />
      )}
      {remark}
    </div>
  );
}

/** A click shows at once, and stays until the server has had its say. */
function useAnswer(field: Field, controls: Controls): [shown: Value, give: (value: Value) => void] {
  const [pending, setPending] = useState<{ value: Value }>();
  const give = (value: Value): void => {
    const mine = { value };
    setPending(mine);
    void controls.answer(field.id, value).then(() => setPending((latest) => (latest === mine ? undefined : latest)));
  };
  return [pending?.value ?? ("value" in field ? field.value : ""), give];
}

function linksOf({ id, error }: Field): { id: string; "aria-describedby": string; "aria-invalid": boolean } {
  return { id, "aria-describedby": `${id}-remark`, "aria-invalid": error !== undefined };
}

function Options({
  field,
  chosen,
  give,
}: {
  field: ChoiceField | ManyField;
  chosen: readonly Value[];
  give: (value: Value) => void;
}): VNode {
  const toggled = (value: string): string[] =>
    field.options
      .filter((one) => !one.disabled && chosen.includes(one.value) !== (one.value === value))
      .map((one) => one.value);
  return (
    <div class="options">
      {field.options.map(({ value, label, detail, disabled }) => {
        const common = { name: field.id, value, disabled, checked: chosen.includes(value) };
        return (
          <label key={value} class="option">
            {field.kind === "many" ? (
              <input type="checkbox" {...common} onChange={() => give(toggled(value))} />
            ) : (
              <input type="radio" {...common} onChange={() => give(value)} />
            )}
            <span>
              {label}
              {detail && <small>{detail}</small>}
            </span>
          </label>
        );
      })}
    </div>
  );
}

/** The browser keeps the text while it is typed, so that a view that comes meanwhile does not undo it. */
function Input({ field, words, controls }: Props<TextField | SecretField>): VNode {
  const input = useRef<HTMLInputElement>(null);
  const isEdited = useRef(false);
  const stored = field.kind === "text" ? field.value : undefined;
  useLayoutEffect(() => {
    if (input.current && stored !== undefined && !isEdited.current) input.current.value = stored;
  }, [stored]);
  const [hasText, setHasText] = useState(false);
  const isUnset = field.kind === "secret" && !field.isSet;
  useLayoutEffect(() => {
    // Removing a password removes its repetition too.
    if (!input.current || !isUnset || isEdited.current) return;
    input.current.value = "";
    setHasText(false);
  }, [isUnset]);
  const handIn = (): void => {
    if (isEdited.current && input.current) void controls.answer(field.id, input.current.value.replaceAll("\t", " "));
    isEdited.current = false;
  };
  const common = {
    ...linksOf(field),
    ref: input,
    maxLength: 2000,
    onInput: () => {
      isEdited.current = true;
      setHasText(input.current?.value !== "");
    },
    onChange: handIn,
    onBlur: handIn,
  };
  if (field.kind === "text")
    return <input type="text" autocomplete="off" autocapitalize="off" spellcheck={false} {...common} />;

  // A secret that the server holds is not in the input, so no editing of the input would remove it.
  const isStored = field.isSet && !hasText;
  const clear = (): void => {
    void controls.answer(field.id, "");
    input.current?.focus();
  };
  return (
    <div class="entry">
      <input
        type="password"
        autocomplete="new-password"
        placeholder={field.isSet ? words.secretSet : undefined}
        onKeyDown={({ key }) => {
          if (isStored && (key === "Backspace" || key === "Delete")) clear();
        }}
        {...common}
      />
      {isStored && field.clearLabel !== undefined && (
        <button type="button" class="button" aria-describedby={`${field.id}-label`} onClick={clear}>
          {field.clearLabel}
        </button>
      )}
    </div>
  );
}

interface ListProps extends Omit<Props<ChoiceField>, "controls"> {
  readonly chosen: string;
  readonly give: (value: Value) => void;
}

/**
 * Typing narrows the list and marks its best match. That is chosen only when the user leaves the search or presses
 * Enter, so what the first letters matched is never chosen for a word that matches nothing.
 */
function LongList({ field, words, chosen, give }: ListProps): VNode {
  const [filter, setFilter] = useState("");
  /** What the search has marked and not yet chosen. */
  const [marked, setMarked] = useState<string>();
  const list = useRef<HTMLSelectElement>(null);
  const found = searchOptions(field.options, filter);
  const options = found.length > 0 ? found : field.options.filter(({ value }) => value === chosen);
  useLayoutEffect(() => {
    const box = list.current;
    const selected = box?.selectedOptions[0];
    if (box && selected) box.scrollTop = (selected.index - 2) * selected.offsetHeight;
  }, [filter, marked]);
  const search = (text: string): void => {
    setFilter(text);
    setMarked(text.trim() === "" ? undefined : searchOptions(field.options, text)[0]?.value);
  };
  const choose = (value: string | undefined): void => {
    if (value !== undefined && value !== chosen) give(value);
    setMarked(undefined);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing || (step === undefined && event.key !== "Enter")) return;
    if (step !== undefined || found.length === 0) event.preventDefault();
    if (step === undefined) choose(marked);
    else setMarked(found[found.findIndex(({ value }) => value === (marked ?? chosen)) + step]?.value ?? marked);
  };
  return (
    <div class="list">
      <input
        type="search"
        aria-label={`${field.label}: ${words.filter}`}
        aria-invalid={found.length === 0}
        placeholder={words.filter}
        onInput={({ currentTarget }) => search(currentTarget.value)}
        onKeyDown={onKeyDown}
        onBlur={() => choose(marked)}
      />
      <p class="error" role="status">
        {found.length === 0 && words.noMatch}
      </p>
      <select ref={list} {...linksOf(field)} size={6} onChange={({ currentTarget }) => choose(currentTarget.value)}>
        {options.map(({ value, label, detail }) => (
          <option key={value} value={value} selected={value === (marked ?? chosen)}>
            {detail === undefined ? label : `${label} · ${detail}`}
          </option>
        ))}
      </select>
    </div>
  );
}
