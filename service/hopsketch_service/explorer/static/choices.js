// What the graph offers for a text box: nodes, tags, and the values of a column.

import { get } from "./api.js";
import { choices, getNamed } from "./names.js";
import { cell, count } from "./text.js";
import { view } from "./view.js";

const MOST = 8;
const MORE = "There are more. Keep typing.";
const SAMPLED_NODES = 200;
const SAMPLED_EDGES = 1000;

const page = (all, note = "") => ({ choices: all.slice(0, MOST), note: note || (all.length > MOST ? MORE : "") });

export async function matchingNodes(text) {
  const limit = MOST + 1;
  const found = await getNamed("nodes", { search: text || undefined, limit });
  const { nodes } = found.nodes.length ? found : await getNamed("nodes", { prefix: text, limit }); // a search skips punctuation
  return page(choices(nodes), found.truncated ? "The search ran out of time, so some may be missing." : "");
}

// The service compares tags exactly, so this asks for the usual ways to write one.
export async function tagsStarting(text, limit) {
  const lower = text.toLowerCase();
  const spellings = new Set([text, lower, text.toUpperCase(), lower.replace(/^./u, (first) => first.toUpperCase())]);
  const replies = await Promise.all([...spellings].map((prefix) => get("tags", { prefix, limit })));
  return new Map(replies.flatMap(({ tags }) => tags.map(({ tag, size }) => [tag, size])));
}

export async function matchingTags(text) {
  const tags = await tagsStarting(text, MOST + 1);
  return page([...tags].map(([tag, size]) => ({ value: tag, text: tag, hint: count(size, "node") })));
}

// The index keeps no list of a column's values, so these come from the edges around the source. Commonest first.
export async function valuesNearby(column, { limits }) {
  const nodes = view.source ?? (await get("nodes", { sample: true, limit: 1 })).nodes;
  const sizes = { limit: Math.min(SAMPLED_NODES, limits.max_nodes), max_edges: Math.min(SAMPLED_EDGES, limits.max_pairs) };
  const { edges } = await get("subgraph", { nodes, radius: 2 ** 52, direction: "both", ...sizes });
  const uses = new Map();
  for (const { data, weight } of edges) {
    const value = cell(Object.hasOwn(data, column) ? data[column] : column === "weight" ? weight : null);
    if (value) uses.set(value, (uses.get(value) ?? 0) + 1);
  }
  return [...uses.keys()].sort((a, b) => uses.get(b) - uses.get(a));
}

export async function matchingValues(text, column, info) {
  const values = (await valuesNearby(column, info)).filter((value) => value.toLowerCase().includes(text.toLowerCase()));
  return page(values.map((value) => ({ value, text: value })), "Seen on nearby edges. You can type any other.");
}
