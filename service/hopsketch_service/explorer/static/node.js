// The card of the node that was picked in a picture.

import { describe, label } from "./names.js";
import { button, byId, cell, define, number } from "./text.js";
import { ask, change, view } from "./view.js";

const card = byId("node");
let shown;

export async function drawNode(node, info, more = []) {
  shown = node;
  const actions = [
    node !== view.source && node !== view.target && button("Avoid", () => change({ avoid: [...view.avoid, node] })),
    button("Draw around it", () => ask({ source: node, around: byId("radius").value || 1 })),
  ];
  card.querySelector("h3").textContent = label(node);
  card.querySelector("span").replaceChildren(...(info.searchable ? actions.filter(Boolean) : []));
  const known = [["ID", node], ...more];
  define(card.querySelector("dl"), known);
  card.hidden = false;
  card.scrollIntoView({ block: "nearest" });
  const facts = info.searchable && (await describe([node]).catch(() => ({})))[node];
  if (!facts || shown !== node) return;
  const columns = Object.entries(facts.data).map(([name, value]) => [name, cell(value)]);
  const all = [...known, ["Degree", number(facts.degree)], ["Tags", facts.tags.join(", ")], ...columns];
  define(card.querySelector("dl"), all.filter(([, text]) => text));
}
