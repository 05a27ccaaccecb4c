// The question about one node's surroundings: the nodes within a distance, and every edge among them.

import { reach } from "./lists.js";
import { refuseUnknown } from "./mistakes.js";
import { getNamed } from "./names.js";
import { drawNode } from "./node.js";
import { drawPicture } from "./picture.js";
import { cutAt, outOfBudget } from "./result.js";
import { drawEdges } from "./table.js";
import { byId, count, number } from "./text.js";
import { options, view } from "./view.js";

const NODES = 40; // at first
const EDGES = 500;

export async function subgraph(info) {
  const { source, around: radius } = view;
  const { max_nodes: mostNodes, max_pairs: mostEdges } = info.limits;
  const [limit, max_edges] = [view.limit ?? Math.min(NODES, mostNodes), view.max_edges ?? Math.min(EDGES, mostEdges)].map(Number);
  const reply = await getNamed("subgraph", { nodes: source, radius, ...options(), limit, max_edges });
  await refuseUnknown(reply.unknown);
  const { nodes, edges, truncated } = reply;
  const [isFull, hasMostEdges] = [truncated && nodes.length >= limit, reply.edges_truncated && edges.length >= max_edges];
  const isOutOfBudget = reply.edges_truncated ? !hasMostEdges : truncated && !isFull;
  return {
    reply,
    headline: `${count(nodes.length, "node")}, ${count(edges.length, "edge")}`,
    doubt: truncated && "cut short",
    line: reach(radius, info),
    omitted: [
      isFull && cutAt(`Only the ${number(limit)} closest nodes are shown, to keep the picture clear.`, "limit", limit, mostNodes, 3),
      hasMostEdges && cutAt(`Only ${number(max_edges)} of their edges are shown, to keep the page quick.`, "max_edges", max_edges, mostEdges),
      isOutOfBudget && outOfBudget("some nodes or edges may be missing", info),
    ],
    draw: () => draw(reply, source, info),
  };
}

// A layer per number of edges from the source, whatever their directions. Nodes whose edges were cut come last.
function layersAround(source, nodes, routes) {
  const neighbors = new Map(nodes.map((node) => [node, []]));
  for (const [tail, head] of routes) {
    neighbors.get(tail).push(head);
    neighbors.get(head).push(tail);
  }
  const [layers, unplaced] = [[], new Set(nodes)];
  for (let next = [source]; next.length; next = layers.at(-1).flatMap((node) => neighbors.get(node))) {
    layers.push(next.filter((node) => unplaced.delete(node)));
  }
  return [...layers, [...unplaced]].filter((layer) => layer.length);
}

function draw({ nodes, edges, directed }, source, info) {
  const routes = edges.map((edge) => [edge.source, edge.target]);
  const onNode = (node) => {
    drawNode(node, info);
    drawEdges(edges.filter((edge) => edge.source === node || edge.target === node), info, "Only the picked node's edges. Pick it again for all.");
  };
  const onNoNode = () => drawEdges(edges, info, "The edges among these nodes.");
  drawPicture({ layers: layersAround(source, nodes, routes), routes, source, kind: "edge", hasArrows: directed, onNode, onNoNode });
  onNoNode();
  byId("note").textContent = "Pick a node to see its edges.";
}
