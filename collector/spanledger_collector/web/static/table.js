// Tables. A column has a `label`, a `cell(row)`, and if it holds text rather than figures, `text`.

import { el } from "./dom.js";

/** With `sorting` ({by, descending, choose}), columns that have a `key` can be sorted by. */
export function table(label, columns, rows, { sorting, onRow } = {}) {
  const align = (column) => (column.text ? "" : ".figure");
  const head = (column) => {
    const sorted = sorting && column.key === sorting.by;
    const order = sorted ? (sorting.descending ? "descending" : "ascending") : null;
    const button = { "data-key": `sort ${column.key}`, onclick: () => sorting.choose(column) };
    return el(
      `th${align(column)}`,
      { scope: "col", "aria-sort": order },
      sorting && column.key ? el("button.link", button, column.label) : column.label,
    );
  };
  const line = (row) =>
    el(
      onRow ? "tr.clickable" : "tr",
      onRow ? { onclick: () => onRow(row) } : {},
      columns.map((column) => el(`td${align(column)}`, column.cell(row))),
    );
  return el(
    "div.table",
    { role: "region", "aria-label": label, tabindex: 0, "data-key": `table ${label}` },
    el("table", el("thead", el("tr", columns.map(head))), el("tbody", rows.map(line))),
  );
}

/** A name that came from outside: cut to fit, and kept from turning its neighbours around. */
export const name = (text) =>
  text == null || text === "" ? el("span.hint", "(none)") : el("bdi.name", { title: text }, text);

/** The keyboard's way to a clickable row: its click reaches the row. */
export const rowButton = (key, content) => el("button.link", { "data-key": `row ${key}` }, content);

export const bar = (share) => el("span.share", { "--share": Math.max(0, share) || 0 });
