// Wires the form to the view, and answers each new view.

import { Problem, get, hasKey, setKey } from "./api.js";
import { matchingNodes, matchingTags } from "./choices.js";
import { drawFacts } from "./facts.js";
import { drawFilters, offerFilters } from "./filters.js";
import { nearest, within } from "./lists.js";
import { mistakeIn, refuseUnknown, say, similarNodes } from "./mistakes.js";
import { expectNames, label, learnNames } from "./names.js";
import { pair } from "./pair.js";
import { drawResult } from "./result.js";
import { subgraph } from "./subgraph.js";
import { fill, suggest, valueIn } from "./suggest.js";
import { byId, quoted } from "./text.js";
import { ask, change, go, hasQuestion, inAddress, view } from "./view.js";

const TRIES = 24; // random nodes among which to find a pair that has a path

const boxes = [byId("source"), byId("target")];
let filled = {}; // the view that the form last took its values from
let turn = 0;

// Runs one action of the user's. `current()` tells it whether a later one has begun.
async function act(action) {
  const mine = ++turn;
  const current = () => mine === turn;
  document.body.setAttribute("aria-busy", true);
  try {
    await action(current).catch((error) => current() && report(error, current));
  } catch (error) {
    if (current()) refuse(error.message);
    if (!(error instanceof Problem)) throw error;
  } finally {
    if (current()) document.body.setAttribute("aria-busy", false);
  }
}

function refuse(...mistake) {
  byId("answer").hidden = true;
  say(...mistake);
}

async function report(problem, current) {
  if (problem.code === "unauthorized") {
    byId("unlock").hidden = false;
    byId("key").focus();
    return refuse(hasKey() ? "The service refused this key." : "");
  }
  if (problem.code !== "unknown_node") throw problem;
  const { offers, meant } = await similarNodes(problem);
  if (!current()) return;
  const replacing = (node) => (id) => (id === problem.node ? node : id);
  if (meant) {
    const [source, target, ...avoid] = [view.source, view.target, ...view.avoid].map(replacing(meant));
    return go({ ...view, source, target, avoid }, "replaceState");
  }
  boxes.forEach((box) => box.setAttribute("aria-invalid", valueIn(box) === problem.node));
  refuse(`The graph has no node ${quoted(problem.node)}.`, offers, (node) => {
    const [source, target] = boxes.map(valueIn).map(replacing(node)); // which the user may have edited meanwhile
    change({ source, target: view.target && target, avoid: view.avoid.map(replacing(node)) });
  });
}

// The index may be swapped at any time, so each action reads its facts anew.
async function readFacts() {
  const info = await get("info");
  byId("unlock").hidden = true;
  expectNames(info);
  drawFacts(info);
  offerFilters(info);
  return info;
}

// What the user has typed stays, until the view has something new for that box.
function fillForm() {
  for (const box of [...boxes, byId("tag")]) {
    const value = view[box.id] ?? "";
    const isWanted = "value" in box.dataset || value === box.value || (value && value !== filled[box.id]);
    if (isWanted) fill(box, value, box.id === "tag" ? value : label(value));
    box.removeAttribute("aria-invalid");
  }
  const radius = view.within ?? view.around;
  if (radius && radius !== (filled.within ?? filled.around)) byId("radius").value = radius;
  filled = view;
  drawFilters();
}

// The service ignores an unknown node to avoid, but here it is a typo.
async function requireAvoided({ searchable }) {
  if (searchable && view.avoid.length) await refuseUnknown((await get("subgraph", { nodes: view.avoid, max_edges: 1, budget: 0 })).unknown);
}

async function answer(current) {
  fillForm();
  const info = await readFacts();
  if (!current()) return;
  if (!hasQuestion()) return refuse("");
  const { source, target, tag, around, avoid } = view;
  const question = target ? pair : tag ? nearest : around ? subgraph : within;
  const [result] = await Promise.all([question(info), learnNames([source, ...avoid]), requireAvoided(info)]);
  const mistake = await mistakeIn(result.reply, info);
  if (!current()) return;
  fillForm(); // now with names
  document.title = `${target ? `${label(source)} to ${label(target)}` : `Around ${label(source)}`} · hopsketch`;
  if (mistake) return refuse(...mistake);
  say("");
  drawResult(result, info);
}

// Where few random pairs are connected, a node's own surroundings give one.
async function randomPair() {
  const [info, { nodes }] = await Promise.all([readFacts(), get("nodes", { sample: true, limit: TRIES })]);
  if (!nodes.length) throw new Problem({ detail: "The graph has no nodes yet." });
  const pairs = nodes.slice(1, TRIES / 3).map((target, at) => ({ source: nodes[at], target }));
  for (const ends of pairs) if ((await get("distance", ends)).reachable) return ends;
  for (const source of info.searchable ? nodes : []) {
    const { results } = await get("within", { source, limit: Math.min(100, info.limits.max_nodes) });
    if (results.length > 1) return { source, target: results.findLast(({ node }) => node !== source).node };
  }
  return { source: nodes[0], target: nodes.at(-1) };
}

function start() {
  const shared = inAddress();
  if (shared.source) return go(shared, "replaceState");
  act(async (current) => {
    say("");
    const example = await randomPair();
    if (current() && boxes.every((box) => !box.value)) go(example, "replaceState"); // unless the user has begun to type
  });
}

function askOrMoveOn() {
  const empty = boxes.find((box) => !box.value);
  if (empty) empty.focus();
  else ask({ source: valueIn(boxes[0]), target: valueIn(boxes[1]) });
}

const askAround = (what) => (boxes[0].value ? ask({ source: valueIn(boxes[0]), ...what }) : boxes[0].focus());
const askNearest = () => askAround({ tag: valueIn(byId("tag")) });

function onSubmit(form, action) {
  byId(form).addEventListener("submit", (event) => {
    event.preventDefault();
    action(event);
  });
}

boxes.forEach((box) => suggest(box, matchingNodes, askOrMoveOn));
suggest(byId("tag"), matchingTags, askNearest);
onSubmit("ask", askOrMoveOn);
onSubmit("tagged", askNearest);
onSubmit("around", ({ submitter }) => askAround({ [submitter.value]: byId("radius").value }));
onSubmit("unlock", () => {
  setKey(byId("key").value.trim());
  byId("key").value = "";
  start();
});
byId("swap").addEventListener("click", () => {
  boxes.map(valueIn).reverse().forEach((node, at) => fill(boxes[at], node, label(node)));
  askOrMoveOn();
});
byId("random").addEventListener("click", () => act(async (current) => {
  const ends = await randomPair();
  if (current()) go(ends);
}));
addEventListener("view", () => act(answer));
addEventListener("popstate", start);
start();
