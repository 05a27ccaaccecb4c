// The frame of every answer: its verdict, what it leaves out and why, and the call that gave it.
//
// A question gives a result with the `reply`, a `headline`, a `line` below it, a `doubt` unless it is whole and
// proved, the `omitted`, and a function to `draw` the rest. An omission is a text, and perhaps a button's
// text with the changes to the view that would bring it back.

import { curl } from "./api.js";
import { filteredOut, isFiltered } from "./filters.js";
import { button, byId, element, number } from "./text.js";
import { NO_FILTERS, change, view } from "./view.js";

// A list that stopped at the option `name`, whose value was `size`, and that the service allows up to `most`.
export function cutAt(text, name, size, most, step = 10) {
  if (size >= most) return [`${text} The service gives no more than ${number(most)} at once.`];
  return [text, "Show more", { [name]: Math.min(step * size, most) }];
}

export function outOfBudget(consequence, { limits: { max_budget: most } }) {
  const text = `The search reached its budget, so ${consequence}.`;
  return Number(view.budget) >= most ? [`${text} The service allows no larger one.`] : [text, "Search further", { budget: most }];
}

function omittedByView({ directed }) {
  const text = view.direction === "in" ? "Edges are followed backward only." : "Edges are followed forward only.";
  return [
    isFiltered() && [`Left out by the filters: ${filteredOut()}.`, "Clear the filters", NO_FILTERS],
    directed && view.direction !== "both" && [text, "Follow both ways", { direction: "both" }],
  ];
}

export function drawResult({ reply, headline, line, doubt, omitted, draw }, info) {
  byId("distance").textContent = headline;
  byId("badge").textContent = doubt || "proved";
  byId("badge").className = doubt ? "open" : "proved";
  byId("bounds").textContent = line;
  const omissions = [...omitted, ...(info.searchable ? omittedByView(info) : [])].filter(Boolean);
  byId("omitted").replaceChildren(...omissions.map(([text, offer, changes]) => {
    const item = element("li", text);
    if (offer) item.append(" ", button(offer, () => change(changes), "link"));
    return item;
  }));
  byId("curl").textContent = curl(...reply.call);
  byId("copy").textContent = "Copy";
  byId("note").textContent = "";
  for (const part of document.querySelectorAll(".part")) part.hidden = true;
  byId("answer").hidden = false;
  draw();
}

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
