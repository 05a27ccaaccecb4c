// Puts answers and facts into the page. Whatever comes from the graph goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  if (className) made.className = className;
  return made;
}

const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 21 });
const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;

function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

export function drawFacts(info) {
  const facts = {
    Nodes: number(info.nodes),
    Edges: number(info.edges),
    Graph: `${info.directed ? "directed" : "undirected"}${info.weighted ? ", weighted" : ""}`,
    Hubs: `${number(info.hubs)}${info.complete ? " (complete)" : ""}`,
    Size: size(info.bytes),
    Built: new Date(info.built).toLocaleString("en", { dateStyle: "medium", timeStyle: "short" }),
  };
  byId("facts").replaceChildren(...Object.entries(facts).map(([name, value]) => {
    const fact = element("div");
    fact.append(element("dt", name), element("dd", value));
    return fact;
  }));
  byId("index").hidden = false;
}

// The headline, the badge and the line of bounds, for each of the four kinds of answer.
function wording({ lower, upper, exact }, { weighted, directed }) {
  const length = (value) => (weighted ? number(value) : count(value, "hop"));
  if (upper !== null) {
    const bounds = `${number(lower)} ≤ distance ≤ ${number(upper)}`;
    if (exact) return [length(upper), "proved", `${bounds}: no path is shorter.`];
    return [`At most ${length(upper)}`, "estimate", `${bounds}: a shorter path is not ruled out.`];
  }
  if (!exact) return ["No path found", "unsettled", `If there is one, the distance is at least ${number(lower)}.`];
  return ["No path", "proved", directed ? "Edges point one way: swapping may find one." : "These lie in separate components."];
}

function note({ path }, { searchable, weighted }) {
  if (!searchable) return "This service holds no graph, so it cannot show the path.";
  if (!path || path.length < 3) return "";
  return `${weighted ? `${count(path.length - 1, "edge")}. ` : ""}Pick a node on the path to measure from there.`;
}

export function drawAnswer(answer, info, onNode) {
  [byId("distance").textContent, byId("badge").textContent, byId("bounds").textContent] = wording(answer, info);
  byId("badge").className = answer.exact ? "proved" : "open";
  byId("note").textContent = note(answer, info);
  const path = byId("path");
  path.classList.toggle("directed", info.directed);
  path.classList.toggle("broken", answer.upper === null);
  path.classList.toggle("unseen", !answer.path);
  const ends = [...new Set([answer.source, answer.target])];
  byId("answer").hidden = false;
  drawPath(answer.path ?? ends, onNode);
}

const STOP_WIDTH = 108; // pixels that a stop needs beside the next
const ROOM = 8; // a path of more stops is folded
const KEPT = 3; // stops shown at each end of a folded path

function drawPath(nodes, onNode, folded = nodes.length > ROOM) {
  const stop = (node) => {
    const button = element("button");
    for (const word of node.split(/(?<=[_/])/)) button.append(word, element("wbr"));
    button.title = `Measure from ${node}`;
    button.addEventListener("click", () => onNode(node));
    const item = element("li");
    item.append(button);
    return item;
  };
  const items = (folded ? [...nodes.slice(0, KEPT), ...nodes.slice(-KEPT)] : nodes).map(stop);
  const path = byId("path");
  if (folded) {
    const more = element("button", `${number(nodes.length - 2 * KEPT)} more`);
    more.addEventListener("click", () => {
      drawPath(nodes, onNode, false);
      path.children[KEPT].firstChild.focus();
    });
    items.splice(KEPT, 0, element("li", "", "fold"));
    items[KEPT].append(more);
  }
  path.replaceChildren();
  items.forEach((item, step) => {
    item.style.setProperty("--step", step);
    path.append(item);
  });
  turnPath();
}

function turnPath() {
  const path = byId("path");
  path.classList.toggle("down", path.clientWidth / path.children.length < STOP_WIDTH);
}

addEventListener("resize", turnPath);
