import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import {
  type Action,
  type DiskBars,
  isField,
  type PageBlock,
  type Row,
  type TextField,
  type View,
} from "../../dialogue/view.js";
import type { Controls } from "./connection.js";
import { AnyField } from "./fields.js";

/** A size reads badly on two lines. */
const SHORT_CELL = 12;

interface Props {
  readonly block: PageBlock;
  readonly words: View["words"];
  readonly controls: Controls;
}

export function AnyBlock({ block, words, controls }: Props): VNode {
  if (block.kind === "text" && block.isFilter) return <Filter field={block} controls={controls} />;
  if (isField(block)) return <AnyField field={block} words={words} controls={controls} />;
  switch (block.kind) {
    case "note":
      return (
        <p
          class={`note ${block.tone}`}
          role={block.tone === "danger" ? "alert" : block.tone === "plain" ? undefined : "status"}
        >
          {block.text}
        </p>
      );
    case "actions":
      return <Buttons actions={block.actions} controls={controls} />;
    case "facts":
      return (
        <dl>
          {block.rows.map(([label, value]) => (
            <div key={label}>
              <dt>{label}</dt>
              <dd>{value}</dd>
            </div>
          ))}
        </dl>
      );
    case "progress":
      return (
        <label class="progress">
          <span>{block.label}</span>
          {block.percent === undefined ? (
            <progress />
          ) : (
            <>
              <b>{Math.floor(block.percent)}%</b>
              <progress max={100} value={block.percent} />
            </>
          )}
        </label>
      );
    case "log":
      return <Log {...block} />;
    case "disk":
      return <Disk {...block} />;
    case "table":
      return <Table {...block} controls={controls} />;
  }
}

/** The main action submits the form, so that Enter in a field reaches it. A dangerous one takes its own click. */
export function Buttons({ actions, controls }: { actions: readonly Action[]; controls: Controls }): VNode {
  return (
    <div class="buttons">
      {actions.map(({ id, label, description, role, disabled }) => (
        <button
          key={id}
          class={`button ${role ?? ""}`}
          aria-label={description}
          aria-disabled={disabled}
          type={role === "primary" ? "submit" : "button"}
          onClick={(event) => {
            // The second half of a double click would land on whatever the next page has here.
            if (event.detail > 1 || disabled) event.preventDefault();
            else if (role !== "primary") void controls.act(id);
          }}
        >
          {label}
        </button>
      ))}
    </div>
  );
}

/** Once it has the focus its text is the browser's, since the views lag behind the keys. */
function Filter({ field: { id, label, hint, value }, controls }: { field: TextField; controls: Controls }): VNode {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    if (input.current && input.current !== document.activeElement) input.current.value = value;
  }, [value]);
  return (
    <div class="field text">
      <label for={id}>{label}</label>
      <input
        ref={input}
        id={id}
        type="search"
        maxLength={200}
        aria-describedby={`${id}-remark`}
        onInput={({ currentTarget }) => void controls.answer(id, currentTarget.value.replaceAll("\t", " "))}
      />
      <p id={`${id}-remark`} class="hint">
        {hint}
      </p>
    </div>
  );
}

/** It follows its end, unless the user has scrolled away from that. */
function Log({ label, lines }: { label: string; lines: readonly string[] }): VNode {
  const box = useRef<HTMLPreElement>(null);
  const follows = useRef(true);
  useLayoutEffect(() => {
    if (follows.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [lines]);
  return (
    <pre
      ref={box}
      role="log"
      aria-live="off"
      aria-label={label}
      tabIndex={0}
      onScroll={({ currentTarget: { scrollTop, scrollHeight, clientHeight } }) => {
        follows.current = scrollHeight - scrollTop - clientHeight < 24;
      }}
    >
      {lines.join("\n")}
    </pre>
  );
}

function Disk({ title, bars }: DiskBars): VNode {
  return (
    <section class="disk">
      <h2>{title}</h2>
      {bars.map(({ label, segments }) => (
        <div key={label}>
          <h3>{label}</h3>
          <div class="bar" aria-hidden="true">
            {segments.map(({ use, share, label: name }, index) => (
              <span key={index} class={use} title={name} style={{ flexGrow: share * 1000 }} />
            ))}
          </div>
          <ul>
            {segments.map(({ use, label: name }, index) => (
              <li key={index}>
                <span class={use} />
                {name}
              </li>
            ))}
          </ul>
        </div>
      ))}
    </section>
  );
}

interface TableProps {
  readonly title: string;
  readonly columns: readonly string[];
  readonly rows: readonly Row[];
  readonly controls: Controls;
}

/** The last column holds the actions, if there are any. */
function Table({ title, columns, rows, controls }: TableProps): VNode {
  const deepest = rows.reduce((most, { depth = 0 }) => Math.max(most, depth), 1);
  return (
    <table style={{ "--deepest": deepest }}>
      <caption>{title}</caption>
      <thead>
        <tr>
          {columns.map((column) => (
            <th key={column} scope="col">
              {column}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map(({ id, cells: [name, ...cells], depth = 0, detail, badges = [], actions }, index) => (
          <tr key={id ?? index}>
            <th scope="row" tabIndex={-1}>
              <div class={depth > 0 ? "child" : undefined} style={{ "--depth": depth }}>
                <span>{name}</span>
                {badges.map(({ text, tone }) => (
                  <span key={text} class={`badge ${tone}`}>
                    {text}
                  </span>
                ))}
                {detail && <small>{detail}</small>}
              </div>
            </th>
            {cells.map((cell, column) => (
              <td key={column} class={cell.length <= SHORT_CELL ? "short" : undefined} data-label={columns[column + 1]}>
                {cell}
              </td>
            ))}
            {actions && (
              <td>
                <Buttons actions={actions} controls={controls} />
              </td>
            )}
          </tr>
        ))}
      </tbody>
    </table>
  );
}
