// Wires the form to the service. The pair stands in the address after "#", so that it can be shared.

import { Problem, curl, get, hasKey, setKey } from "./api.js";
import { byId, drawAnswer, drawFacts } from "./draw.js";
import { suggest } from "./suggest.js";

const boxes = [byId("source"), byId("target")];
let turn = 0;

// Runs one action of the user's. `current()` tells it whether a later one has begun.
async function act(action) {
  const mine = ++turn;
  const current = () => mine === turn;
  document.body.setAttribute("aria-busy", true);
  try {
    await action(current);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    if (current()) report(error);
  } finally {
    if (current()) document.body.setAttribute("aria-busy", false);
  }
}

function say(text, unknown) {
  byId("problem").textContent = text;
  byId("problem").hidden = !text;
  boxes.forEach((box) => box.setAttribute("aria-invalid", box.value === unknown));
}

function report(problem) {
  byId("answer").hidden = true;
  if (problem.code === "unauthorized") {
    byId("unlock").hidden = false;
    byId("key").focus();
    say(hasKey() ? "The service refused this key." : "");
  } else if (problem.code === "unknown_node") {
    say(`The graph has no node “${problem.node}”. IDs must match exactly, capitals and spaces too.`, problem.node);
  } else {
    say(problem.message);
  }
}

// The index may be swapped at any time, so each action reads its facts anew.
async function readFacts() {
  const info = await get("info");
  byId("unlock").hidden = true;
  drawFacts(info);
  return info;
}

async function measure([source, target], current, remember = "pushState") {
  const pair = { source, target };
  [boxes[0].value, boxes[1].value] = [source, target];
  const hash = `#${new URLSearchParams(pair)}`;
  if (hash !== location.hash) history[remember](null, "", hash);
  const info = await readFacts();
  const route = info.searchable ? "path" : "distance";
  const answer = await get(route, pair);
  if (!current()) return;
  say("");
  drawAnswer(answer, info, (node) => ask([node, target]));
  byId("curl").textContent = curl(route, pair);
  byId("copy").textContent = "Copy";
  document.title = `${source} to ${target} · hopsketch`;
}

async function measureRandom(wanted, current, remember) {
  const { nodes } = await get("nodes", { sample: true, limit: 2 });
  if (wanted() && nodes.length) await measure([nodes[0], nodes.at(-1)], current, remember);
}

const ask = (pair) => act((current) => measure(pair, current));

function askOrMoveOn() {
  const empty = boxes.find((box) => !box.value);
  if (empty) empty.focus();
  else ask(boxes.map((box) => box.value));
}

function start() {
  const shared = new URLSearchParams(location.hash.slice(1));
  const pair = [shared.get("source"), shared.get("target")];
  act(async (current) => {
    if (pair.every(Boolean)) return measure(pair, current, "replaceState");
    await readFacts();
    say("");
    // Open on an example, unless the user has begun to type.
    await measureRandom(() => current() && boxes.every((box) => !box.value), current, "replaceState");
  });
}

boxes.forEach((box) => suggest(box, askOrMoveOn));
byId("ask").addEventListener("submit", (event) => {
  event.preventDefault();
  askOrMoveOn();
});
byId("swap").addEventListener("click", () => {
  [boxes[0].value, boxes[1].value] = [boxes[1].value, boxes[0].value];
  askOrMoveOn();
});
byId("random").addEventListener("click", () => act((current) => measureRandom(current, current)));
byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  setKey(byId("key").value.trim());
  byId("key").value = "";
  start();
});
byId("copy").addEventListener("click", async () => {
  getSelection().selectAllChildren(byId("curl"));
  try {
    await navigator.clipboard.writeText(byId("curl").textContent);
    byId("copy").textContent = "Copied";
  } catch {
    // Plain HTTP to another machine has no clipboard API.
    byId("copy").textContent = document.execCommand("copy") ? "Copied" : "Selected";
  }
});
addEventListener("popstate", start);
start();
