// The lines of the picture, which are drawn to fit wherever the browser has put the nodes.

import { byId } from "./text.js";

// Each link is a `tail` and a `head` element, the `waypoints` between them, and how many routes take it.
export function linesOf(links, routes, className, hasArrows) {
  return links.map((link) => {
    const line = document.createElementNS(byId("lines").namespaceURI, "path");
    const share = Math.sqrt(link.uses / routes);
    const isFolded = [link.tail, link.head].some((end) => end.classList.contains("more"));
    line.setAttribute("d", curve(link));
    line.setAttribute("class", `${className}${isFolded ? " folded" : ""}`);
    line.setAttribute("stroke-width", routes > 1 ? 0.8 + 2.7 * share : 2);
    line.setAttribute("stroke-opacity", Math.min(0.2 + share, 0.85));
    if (hasArrows) line.setAttribute("marker-end", "url(#arrow)");
    return line;
  });
}

// A point is a place along the layers, and one across them. `way` is 1 to a later layer, and -1 to an earlier one.
function curve({ tail, head, waypoints, way }) {
  const down = byId("path").classList.contains("down");
  const side = (end, isFar) => (down
    ? [end.offsetTop + isFar * end.offsetHeight, end.offsetLeft + end.offsetWidth / 2]
    : [end.offsetLeft + isFar * end.offsetWidth, end.offsetTop + end.offsetHeight / 2]);
  const spell = (...points) => points.map(([along, across]) => (down ? `${across} ${along}` : `${along} ${across}`)).join(" ");
  let from = side(tail, way >= 0);
  let text = `M${spell(from)}`;
  for (const next of [...waypoints, head]) {
    const to = side(next, way <= 0);
    const bend = way ? (from[0] + to[0]) / 2 : Math.max(from[0], to[0]) + Math.min(14 + Math.abs(to[1] - from[1]) / 5, 56);
    text += `C${spell([bend, from[1]], [bend, to[1]], to)}`;
    if (next !== head) text += `L${spell((from = side(next, way > 0)))}`;
  }
  return text;
}
