// The question about two nodes: their distance and shortest paths, or the next best paths too.

import { get } from "./api.js";
import { offerRadius } from "./facts.js";
import { isFiltered, underFilters } from "./filters.js";
import { getNamed, label } from "./names.js";
import { drawNode } from "./node.js";
import { drawPicture, layersOfPaths, markPath } from "./picture.js";
import { cutAt, outOfBudget } from "./result.js";
import { drawSteps } from "./table.js";
import { byId, count, length, number } from "./text.js";
import { options, view } from "./view.js";

const PATHS = 100; // at first
const ALTERNATIVES = 5;
const MOST_ALTERNATIVES = 1000;
const PARALLEL_EDGES = 20;

const hasEdgeFacts = (info) => info.weighted || Boolean(info.edge_columns);

// The reply to the first of these calls that the service can answer.
async function firstAnswered([call, ...others]) {
  try {
    return await getNamed(...call);
  } catch (error) {
    if (["not_built", "too_large"].includes(error.code) && others.length) return firstAnswered(others);
    throw error;
  }
}

export async function pair(info) {
  const { source, target, k, direction, max_edges = PARALLEL_EDGES } = view;
  const limit = Number(k ?? view.limit ?? Math.min(PATHS, info.limits.max_nodes));
  const asked = { source, target, ...options() };
  const [route, listing] = k ? ["k_shortest_paths", { ...asked, k }] : ["paths", { ...asked, limit }];
  const withEdges = hasEdgeFacts(info) ? [[route, { ...listing, edges: true, max_edges }]] : [];
  const calls = k ? [...withEdges, [route, listing]] : [...withEdges, [route, listing], ["path", asked], ["distance", asked]];
  const [reply, unfiltered] = await Promise.all([
    firstAnswered(info.searchable ? calls : [["distance", asked]]),
    isFiltered() && get("paths", { source, target, direction }).catch(() => null),
  ]);
  const paths = reply.paths ?? (reply.path ? [reply.path] : []);
  const result = (k ? alternatives : shortest)(reply, limit, info, unfiltered);
  if (unfiltered?.exact && unfiltered.upper !== null && unfiltered.upper !== (reply.distances?.[0] ?? reply.upper)) {
    result.line += ` Without the filters, the distance is ${length(unfiltered.upper, info)}.`;
  }
  const parallel = `Only ${info.weighted ? "the lightest " : ""}${number(Number(max_edges))} edges are listed between two nodes that have more.`;
  result.omitted.push(
    reply.edges_truncated && cutAt(parallel, "max_edges", Number(max_edges), Infinity),
    paths.length && hasEdgeFacts(info) && !reply.edges && ["The edges are left out, since the service could not give them all."],
    !paths.length && reply.reachable && ["The path is left out, since this service holds no graph."],
  );
  const usual = k ? paths.slice(0, 1) : unfiltered && !unfiltered.truncated ? unfiltered.paths : [];
  return { ...result, reply, draw: () => draw(reply, paths, new Set(usual.flat()), info) };
}

// JavaScript's numbers round a count from 2^53 up, so the service spells such a count in `count_text`.
function howMany({ count: known, count_text: digits, paths }) {
  if (digits) {
    const power = [...`${digits.length - 1}`].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit]).join("");
    return `${digits[0]}.${digits.slice(1, 3)} × 10${power} shortest paths`;
  }
  return known === null ? `At least ${count(paths.length, "shortest path")}` : count(known, "shortest path");
}

function noPath(info, unfiltered) {
  const isOneWay = info.directed && view.direction !== "both";
  let line = isOneWay ? "Edges point one way: swapping may find one." : "These lie in separate components.";
  if (isFiltered()) line = unfiltered?.reachable === false ? `There is none, whatever the filters. ${line}` : `There is none ${underFilters()}.`;
  return { headline: "No path", line, omitted: [] };
}

function shortest(reply, limit, info, unfiltered) {
  const { lower, upper, exact, paths, truncated } = reply;
  if (!exact) {
    const why = info.searchable ? outOfBudget("the distance is not proved", info) : ["This service holds no graph to search."];
    const [headline, doubt, line] = upper === null
      ? ["No path found", "unsettled", `If there is one, the distance is at least ${number(lower)}.`]
      : [`At most ${length(upper, info)}`, "estimate", `${number(lower)} ≤ distance ≤ ${number(upper)}: a shorter path is not ruled out.`];
    return { headline, doubt, line, omitted: [why] };
  }
  if (upper === null) return noPath(info, unfiltered);
  if (!paths) return { headline: length(upper, info), line: "No path is shorter.", omitted: [] };
  const drawn = `Only ${number(paths.length)} of them ${paths.length === 1 ? "is" : "are"} drawn`;
  const cut = paths.length >= limit
    ? cutAt(`${drawn}, to keep the page quick.`, "limit", limit, info.limits.max_nodes)
    : reply.count === null ? outOfBudget("some shortest paths may be missing", info) : [`${drawn}, since the reply or the budget had room for no more.`];
  const longer = reply.source !== reply.target && ["Longer paths are left out.", "Show alternatives", { k: ALTERNATIVES, limit: undefined }];
  return { headline: length(upper, info), line: `${howMany(reply)}.`, omitted: [truncated ? cut : longer] };
}

function alternatives({ paths, distances, exact }, k, info, unfiltered) {
  if (exact && !paths.length) return noPath(info, unfiltered);
  const [least, most] = [distances[0], distances.at(-1)];
  const range = paths.length ? `${least === most ? "" : `${number(least)} to `}${length(most, info)} long. ` : "";
  const isAll = exact && paths.length < k;
  return {
    headline: paths.length ? count(paths.length, "path") : "No path found",
    doubt: !exact && "unsettled",
    line: `${range}${isAll ? "There is no other that visits no node twice." : exact ? "No other path is shorter." : ""}`,
    omitted: [
      !exact && outOfBudget("a path may be missing, even a shorter one", info),
      paths.length >= k && cutAt(`Any paths after the best ${number(k)} are left out.`, "k", k, MOST_ALTERNATIVES, 2),
    ],
  };
}

// Names a path by some of the nodes that set it apart.
function via(path, uses) {
  const rare = path.slice(1, -1).sort((a, b) => uses.get(a) - uses.get(b)).slice(0, 3);
  const labels = path.filter((node) => rare.includes(node)).map(label);
  return labels.length ? `via ${labels.join(", ")}` : "direct";
}

// A node that is not among the `usual` ones is on a detour.
function draw(reply, paths, usual, info) {
  const { source, target } = reply;
  const routes = paths.length ? paths : [[...new Set([source, target])]];
  const { layers, uses } = layersOfPaths(routes);
  const chooser = byId("chosen");

  function choose(at) {
    const [path, steps] = [paths[at], reply.edges?.[at]];
    const detour = new Set(usual.size ? path.filter((node) => !usual.has(node)) : []);
    chooser.selectedIndex = at;
    markPath(paths.length > 1 ? path : [], detour);
    if (steps) drawSteps(path, steps, info, paths.length > 1 ? "The marked path's edges." : "The path's edges.");
    const from = reply.distances ? "the best path" : "the shortest paths without filters";
    byId("note").textContent = `${detour.size ? `Yellow nodes are a detour from ${from}. ` : ""}Pick a node to see its paths, or to avoid it.`;
  }

  function onNode(node) {
    if (!paths.length) return;
    if (!paths[chooser.selectedIndex].includes(node)) choose(paths.findIndex((path) => path.includes(node)));
    drawNode(node, info, paths.length > 1 ? [["Paths", `${number(uses.get(node))} of the ${number(paths.length)} drawn`]] : []);
  }

  const kind = paths.length ? "" : reply.reachable ? "unseen" : "broken";
  drawPicture({ layers, routes, source, target, kind, onNode, isFork: (node) => uses.get(node) < routes.length });
  if (!paths.length) return;
  chooser.replaceChildren(...paths.map((path, at) => {
    const distance = reply.distances ? `${length(reply.distances[at], info)}, ` : "";
    return new Option(`${at + 1}. ${distance}${via(path, uses)}`);
  }));
  chooser.onchange = () => choose(chooser.selectedIndex);
  byId("choice").hidden = paths.length < 2;
  choose(0);
  if (info.weighted) offerRadius((3 * (reply.distances?.[0] ?? reply.distance)) / (paths[0].length - 1));
}
