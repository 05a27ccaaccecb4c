// What `/info` says about the index, and the parts of the form that depend on it.

import { byId, define, number } from "./text.js";

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function drawFacts(info) {
  define(byId("facts"), Object.entries({
    Nodes: number(info.nodes),
    Edges: number(info.edges),
    Graph: `${info.directed ? "directed" : "undirected"}${info.weighted ? ", weighted" : ""}`,
    Hubs: `${number(info.hubs)}${info.complete ? " (complete)" : ""}`,
    ...(info.tags && { Tags: number(info.tags) }),
    ...(info.pending_edits && { "Edits since the build": number(info.pending_edits) }),
    Size: size(info.bytes),
    Built: new Date(info.built).toLocaleString("en", { dateStyle: "medium", timeStyle: "short" }),
  }));
  byId("index").hidden = false;
  byId("unit").textContent = info.weighted ? (info.weight_column ?? "") : "hops";
  byId("more-questions").hidden = !info.searchable;
  byId("directions").hidden = !info.directed;
  byId("tagged").hidden = !info.tags;
  for (const id of ["source", "target"]) byId(id).placeholder = info.node_names ? "Name or ID" : "Node ID";
}

// A few edges' length suits the graph, whatever its unit. A radius that the user chose stays.
export function offerRadius(length) {
  const radius = byId("radius");
  if (length && radius.value === radius.defaultValue) radius.value = radius.defaultValue = Number(length.toPrecision(1));
}
