// What the page calls a node: its name if it has one, and otherwise its ID.

import { get } from "./api.js";

const names = new Map();
let hasNames = false;

export function expectNames(info) {
  hasNames = info.node_names && info.searchable;
  if (!hasNames) names.clear();
}

// Calls a route that gives nodes, and remembers their names. The reply also gets the `call` that was made.
export async function getNamed(route, parameters) {
  const call = [route, { ...(hasNames && { node_data: true }), ...parameters }];
  const reply = await get(...call);
  for (const [node, { name }] of Object.entries(reply.node_data ?? {})) names.set(node, name);
  return { ...reply, call };
}

// The `node_data` of those of these nodes that the graph has.
export const describe = async (nodes) => (await getNamed("subgraph", { nodes, max_edges: 1, budget: 0, node_data: true })).node_data;

export const learnNames = async (nodes) => hasNames && nodes.length && describe(nodes);

// An ID as people read it: without the %-escapes of a URL, unless they hide something invisible.
function readable(node) {
  try {
    const text = decodeURIComponent(node);
    return /\p{C}/u.test(text) ? node : text;
  } catch {
    return node;
  }
}

export const label = (node) => String(names.get(node) ?? "") || readable(node);

// Two nodes may have one label, so a choice among nodes shows their IDs too.
export const choices = (nodes) => nodes.map((node) => {
  const isAmbiguous = names.get(node) || nodes.some((other) => other !== node && label(other) === label(node));
  return { value: node, text: label(node), hint: isAmbiguous ? node : "" };
});
