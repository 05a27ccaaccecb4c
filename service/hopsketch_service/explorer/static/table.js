// The table of edges, with the columns that the build kept.

import { label } from "./names.js";
import { byId, cell, count, element, number, wrapped } from "./text.js";
import { view } from "./view.js";

const ROOM = 20; // rows shown at first
const SHORT = 16; // letters that are never broken across lines

// Going one way, `reversed` only tells from which end a two-way edge was written, which is no reason to turn its arrow.
function arrowOf({ reversed }, { directed }) {
  if (directed && view.direction !== "both") return view.direction === "in" ? "←" : "→";
  return !directed || reversed === null ? "–" : reversed ? "←" : "→";
}

// A row per edge of a path, in the order of travel. One that is parallel to the edge that the path takes is dimmed.
export function drawSteps(path, steps, info, caption) {
  const rows = steps.flatMap((step, at) => step.map((edge, place) => (
    { ...edge, source: path[at], arrow: arrowOf(edge, info), target: path[at + 1], isDimmed: info.weighted && place > 0 }
  )));
  const isAsWritten = info.directed || !info.edge_columns?.length || !rows.some(({ reversed }) => reversed);
  const notes = [
    view.direction === "both" && info.directed && "An arrow shows how the input wrote the edge.",
    rows.some(({ isDimmed }) => isDimmed) && "Of parallel edges, it takes the first.",
  ];
  const written = ["Written from", ({ source, target, reversed }) => (reversed === null ? "" : label(reversed ? target : source))];
  draw(rows, info, [caption, ...notes].filter(Boolean).join(" "), isAsWritten ? [] : [written]);
}

export const drawEdges = (edges, info, caption) => draw(edges.map((edge) => ({ ...edge, arrow: info.directed ? "→" : "–" })), info, caption);

function draw(rows, info, caption, more = []) {
  const columns = [
    ["From", (row) => label(row.source)],
    ["", (row) => row.arrow],
    ["To", (row) => label(row.target)],
    ...(info.weighted ? [[info.weight_column ?? "Length", (row) => number(row.weight)]] : []),
    ...(rows.some((row) => row.id !== null) ? [["ID", (row) => cell(row.id)]] : []),
    ...(info.edge_columns ?? [])
      .filter((name) => !info.weighted || name !== info.weight_column)
      .map((name) => [name, (row) => cell(row.data[name])]),
    ...more,
  ];
  const table = byId("steps").firstElementChild;
  table.caption.textContent = caption;
  table.tHead.replaceChildren(element("tr"));
  table.tHead.firstChild.append(...columns.map(([name]) => wrapped("th", name)));
  const rowOf = (row) => {
    const made = element("tr", "", row.isDimmed ? "parallel" : "");
    made.append(...columns.map(([name, textOf]) => {
      const text = textOf(row);
      const item = text.length > SHORT ? wrapped("td", text) : element("td", text, "short");
      item.dataset.column = name;
      return item;
    }));
    return made;
  };
  const unfold = byId("more-steps");
  const list = (most) => {
    table.tBodies[0].replaceChildren(...rows.slice(0, most).map(rowOf));
    unfold.hidden = rows.length <= most;
    unfold.textContent = count(rows.length - most, "more edge");
    unfold.onclick = () => list(ROOM * most);
  };
  list(ROOM);
  byId("steps").hidden = !rows.length;
}
