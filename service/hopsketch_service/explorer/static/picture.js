// Draws nodes in layers, with lines for the routes through them: paths, or single edges.
// The browser lays out the layers, side by side or down the page. Whatever is folded away is a button to unfold it.

import { linesOf } from "./lines.js";
import { label } from "./names.js";
import { button, byId, chip, element, number, wordsOf } from "./text.js";

const LAYER_WIDTH = 125; // pixels that a layer needs beside the next, at the least
const LETTER_WIDTH = 12; // and for each letter of its longest word, with the gap for the lines
const ROOM = 8; // a picture of more layers is folded
const KEPT = 3; // layers shown at each end of a folded picture
const MOST_TURNS = 8; // and layers between them, where paths part or meet
const BUSIEST = 10; // nodes shown in a crowded layer
const NODE_WIDTH = 70; // pixels that each needs, where a layer runs across the page

let shown; // the options of `drawPicture`, what is marked, picked and unfolded, and the elements

// Each node comes after those that lead to it. Paths that cross can make that impossible, so the passes are bounded.
export function layersOfPaths(paths) {
  const [uses, depths, layers] = [new Map(), new Map(), []];
  for (const node of paths.flat()) uses.set(node, (uses.get(node) ?? 0) + 1);
  for (let pass = 0, moved = true; moved && pass < 8; pass++) {
    moved = false;
    for (const path of paths) {
      let depth = -1;
      for (const node of path.slice(0, -1)) {
        depth = Math.max(depth + 1, depths.get(node) ?? 0);
        moved ||= depth !== depths.get(node);
        depths.set(node, depth);
      }
    }
  }
  depths.forEach((depth, node) => (layers[depth] ??= []).push(node));
  layers.push([paths[0].at(-1)]);
  return { layers: layers.filter(Boolean).map((nodes) => nodes.sort((a, b) => uses.get(b) - uses.get(a))), uses };
}

// `isFork` says that only some of the routes pass a node. A click calls `onNode`, and a second one `onNoNode`.
export function drawPicture(options) {
  shown = { isFork: () => false, ...options, marked: [], detour: new Set(), unfolded: new Set(), widened: new Set() };
  byId("picture").hidden = false;
  draw();
}

export function markPath(marked, detour) {
  Object.assign(shown, { marked, detour });
  if (!marked.includes(shown.picked)) unpick();
  draw();
}

function unpick() {
  shown.picked = undefined;
  byId("node").hidden = true;
}

function pick(node) {
  if (shown.picked === node) {
    unpick();
    shown.onNoNode?.();
  } else {
    shown.onNode(node);
    shown.picked = node;
  }
  draw();
  shown.chips.get(node).focus({ preventScroll: true });
}

// Runs of layers: one that is open, or several that are folded together.
function runsOf({ layers, unfolded, detour, isFork, picked }) {
  const all = [...layers.keys()];
  const turns = (isAside) => {
    const aside = layers.map((nodes) => nodes.some(isAside));
    return all.slice(1, -1).filter((at) => aside[at] !== aside[at - 1] || aside[at] !== aside[at + 1]);
  };
  const between = [...new Set([...turns((node) => detour.has(node)), ...turns(isFork)])].slice(0, MOST_TURNS);
  const ofPicked = layers.findIndex((nodes) => nodes.includes(picked));
  const open = new Set(all.length <= ROOM ? all : [...all.slice(0, KEPT), ...between, ofPicked, ...unfolded, ...all.slice(-KEPT)]);
  const runs = [];
  for (const at of all) {
    if (open.has(at) || open.has(at - 1)) runs.push([]);
    runs.at(-1).push(at);
  }
  return runs;
}

function single(node) {
  const made = chip(label(node), node, () => pick(node));
  made.classList.toggle("source", node === shown.source);
  made.classList.toggle("target", node === shown.target && node !== shown.source);
  made.classList.toggle("detour", shown.detour.has(node));
  made.setAttribute("aria-pressed", node === shown.picked);
  shown.chips.set(node, made);
  return made;
}

function several(nodes, isRun, unfold) {
  const made = button(`${number(nodes.length)} more`, () => {
    unfold();
    draw();
    shown.chips.get(nodes[0]).focus();
  }, "chip more");
  const onDetour = nodes.filter((node) => shown.detour.has(node)).length;
  const hidden = onDetour ? `${number(onDetour)} on the detour` : isRun && nodes.some(shown.isFork) ? "on several paths" : "";
  if (hidden) made.append(" ", element("small", hidden));
  made.classList.toggle("detour", onDetour > 0);
  nodes.forEach((node) => shown.chips.set(node, made));
  return made;
}

function draw() {
  const { layers, unfolded, widened, marked, picked } = shown;
  const runs = runsOf(shown);
  const width = (shown.width = byId("picture").clientWidth);
  const letters = (at) => layers[at].slice(0, BUSIEST).flatMap((node) => wordsOf(label(node)).map((word) => word.length));
  const needed = runs.map((run) => Math.max(LAYER_WIDTH, LETTER_WIDTH * Math.max(...(run.length > 1 ? [0] : letters(run[0])))));
  const down = needed.reduce((sum, one) => sum + one) > width;
  const most = down ? Math.max(Math.min(Math.floor(width / NODE_WIDTH) - 1, BUSIEST), 2) : BUSIEST;
  const wanted = new Set([...marked, picked]);
  shown.chips = new Map(); // for each node, the element that stands for it
  const items = runs.map((run) => {
    const [item, nodes, isRun] = [element("li"), run.flatMap((at) => layers[at]), run.length > 1];
    const isWhole = widened.has(run[0]) || nodes.length <= most + 1;
    const room = nodes.slice(most).some((node) => wanted.has(node)) ? most - 1 : most;
    const isKept = (node, at) => !isRun && (isWhole || at < room || wanted.has(node));
    const [kept, rest] = [nodes.filter(isKept), nodes.filter((node, at) => !isKept(node, at))];
    item.classList.toggle("crowded", kept.length > most + 1);
    item.append(...kept.map(single));
    if (rest.length) item.append(several(rest, isRun, () => run.forEach((at) => (isRun ? unfolded : widened).add(at))));
    return item;
  });
  shown.places = new Map(items.map((item, at) => [item, at]));
  shown.waypoints = items.map(() => new Map());
  byId("path").style.setProperty("--layers", runs.length);
  byId("path").className = `${shown.kind}${down ? " down" : ""}`;
  byId("path").replaceChildren(...items);
  shown.links = linksOf(shown.routes);
  drawLines();
}

// A line that skips a layer passes through an empty element there, so that it does not seem to touch a node.
function waypoint(at, head) {
  const ofLayer = shown.waypoints[at];
  if (!ofLayer.has(head)) ofLayer.set(head, byId("path").children[at].appendChild(element("span", "", "waypoint")));
  return ofLayer.get(head);
}

function linksOf(routes) {
  const links = new Map();
  for (const route of routes) {
    route.slice(1).forEach((node, at) => {
      const [tail, head] = [shown.chips.get(route[at]), shown.chips.get(node)];
      const heads = links.get(tail) ?? links.set(tail, new Map()).get(tail);
      if (tail !== head) heads.set(head, (heads.get(head) ?? 0) + 1);
    });
  }
  return [...links].flatMap(([tail, heads]) => [...heads].map(([head, uses]) => {
    const [from, to] = [tail, head].map((end) => shown.places.get(end.parentNode));
    const way = Math.sign(to - from);
    const waypoints = Array.from({ length: Math.max(Math.abs(to - from) - 1, 0) }, (_, step) => waypoint(from + way * (step + 1), head));
    return { tail, head, uses, way, waypoints };
  }));
}

// The routes through an element stand out: the one under the pointer, or else the picked one.
function drawLines(pointed) {
  const { routes, chips, links, kind, marked, hasArrows } = shown;
  const through = routes.length > 1 && (pointed ?? chips.get(shown.picked));
  const lit = through ? routes.filter((route) => route.some((node) => chips.get(node) === through)) : [];
  const passed = new Set(lit.flat().map((node) => chips.get(node)));
  for (const one of new Set(chips.values())) one.classList.toggle("aside", lit.length > 0 && !passed.has(one));
  byId("lines").replaceChildren(
    ...linesOf(links, routes.length, lit.length ? `aside ${kind}` : kind, hasArrows),
    ...linesOf(linksOf(lit), routes.length, `lit ${kind}`, hasArrows),
    ...linesOf(linksOf([marked]), 1, "marked"),
  );
}

byId("path").addEventListener("pointerover", ({ target, pointerType }) => pointerType === "mouse" && drawLines(target.closest("button")));
byId("path").addEventListener("pointerleave", () => drawLines());
addEventListener("resize", () => shown && byId("picture").clientWidth !== shown.width && draw());
