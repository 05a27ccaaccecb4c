// The questions whose answers are lists: the nodes within a distance, and the nearest with a tag.

import { get } from "./api.js";
import { isFiltered, underFilters } from "./filters.js";
import { getNamed, label } from "./names.js";
import { cutAt, outOfBudget } from "./result.js";
import { button, byId, chip, count, element, length, number, quoted } from "./text.js";
import { ask, options, view } from "./view.js";

const NODES = 2000; // at first
const TAGGED = 100;
const RING_ROOM = 40; // nodes shown at first in each ring

const limitOf = (usual, info) => Number(view.limit ?? Math.min(usual, info.limits.max_nodes));

export const reach = (radius, info) =>
  `Within ${length(Number(radius), info)} ${view.direction === "in" ? "on the way to" : "of"} ${label(view.source)}.`;

export async function within(info) {
  const [{ source, within: radius }, limit] = [view, limitOf(NODES, info)];
  const reply = await getNamed("within", { source, max_distance: radius, ...options(), limit });
  const others = reply.results.filter(({ node }) => node !== source);
  const cut = reply.results.length >= limit
    ? cutAt("More lie within this distance. Only the closest are listed, to keep the page quick.", "limit", limit, info.limits.max_nodes)
    : outOfBudget("only the closest are listed", info);
  return {
    reply,
    headline: count(others.length, "node"),
    doubt: reply.truncated && "cut short",
    line: reach(radius, info),
    omitted: [reply.truncated && cut],
    draw: () => drawRings(others, info),
  };
}

export async function nearest(info) {
  const [{ source, tag }, limit] = [view, limitOf(TAGGED, info)];
  const [reply, { tags }] = await Promise.all([
    getNamed("nearest", { source, tag, ...options(), limit }),
    get("tags", { prefix: tag, limit: 1 }),
  ]);
  const found = reply.results.filter(({ distance }) => distance !== null).map(({ target, distance }) => ({ node: target, distance }));
  const missing = (tags[0]?.size ?? 0) - found.length;
  const others = `${count(missing, found.length ? "more node" : "node")} with this tag ${missing === 1 ? "is" : "are"} left out`;
  const isCut = missing > 0 && reply.results.length >= limit;
  const why = isCut
    ? cutAt(`${others}, since the list stops at ${number(limit)}.`, "limit", limit, info.limits.max_nodes)
    : reply.ranking_exact && [`${others}, for want of a path${isFiltered() ? ` ${underFilters()}` : ""}.`];
  const way = `${view.direction === "in" ? "that lead to" : "from"} ${label(source)}`;
  const none = reply.ranking_exact && !found.length ? ` There is none${isFiltered() ? ` ${underFilters()}` : " that a path reaches"}.` : "";
  return {
    reply,
    headline: count(found.length, "node"),
    doubt: reply.ranking_exact ? isCut && "cut short" : "estimate",
    line: `The nearest with the tag ${quoted(tag)} ${way}.${none}`,
    omitted: [missing > 0 && why, !reply.ranking_exact && outOfBudget("nearer ones may be missing", info)],
    draw: () => drawRings(found, info),
  };
}

// A ring per number of hops; or, with weights, one list that gives each node's distance.
function drawRings(reached, info) {
  const { source, direction } = view;
  const rings = new Map();
  for (const one of reached) {
    const name = info.weighted ? "Closest first" : length(one.distance, info);
    (rings.get(name) ?? rings.set(name, []).get(name)).push(one);
  }
  const pick = ({ node, distance }) => {
    const pair = direction === "in" ? { source: node, target: source, direction: "out" } : { source, target: node };
    const made = chip(label(node), `Show the paths of ${node}`, () => ask(pair));
    if (info.weighted) made.append(" ", element("small", number(distance)));
    return made;
  };
  byId("rings").replaceChildren(...[...rings].flatMap(([name, nodes]) => {
    const ring = element("dd", "", "chips");
    ring.append(...nodes.slice(0, RING_ROOM).map(pick));
    if (nodes.length > RING_ROOM) {
      const more = ring.appendChild(button(`${number(nodes.length - RING_ROOM)} more`, () => {
        more.replaceWith(...nodes.slice(RING_ROOM).map(pick));
        ring.children[RING_ROOM].focus();
      }, "chip more"));
    }
    return [element("dt", `${name} · ${count(nodes.length, "node")}`), ring];
  }));
  byId("rings").hidden = false;
  byId("note").textContent = reached.length ? "Pick a node to see its paths." : "";
}
