// The view is the question on show, with its filters. It stands in the address after "#", so that it can be shared.
//
// A question has a `source`, and one of: a `target`, with `k` for alternatives; `within`; `tag`; `around`.
// It may raise `limit`, `max_edges` and `budget`. Filters have the names of the API, and outlast a question.

import { query } from "./api.js";

const LISTS = ["avoid", "where", "avoid_tag", "through_tag"];
export const NO_FILTERS = { ...Object.fromEntries(LISTS.map((name) => [name, []])), max_degree: undefined };

export let view = { ...NO_FILTERS };

export const hasQuestion = () => Boolean(view.source && (view.target || view.within || view.tag || view.around));

const only = (names) => Object.fromEntries(names.map((name) => [name, view[name]]));
const filters = () => only([...Object.keys(NO_FILTERS), "direction"]);

// What every search of this view sends.
export const options = () => ({ ...filters(), budget: view.budget });

export function go(next, remember = "pushState") {
  view = { ...NO_FILTERS, ...next };
  view.avoid = view.avoid.filter((node) => node !== view.source && node !== view.target);
  if (view.direction === "out") delete view.direction;
  const hash = `#${query(view)}`;
  if (hash !== (location.hash || "#")) history[remember](null, "", hash);
  dispatchEvent(new Event("view"));
}

export const ask = (question) => go({ ...filters(), ...question });
export const change = (changes) => go({ ...view, ...changes });

export function inAddress() {
  const shared = new URLSearchParams(location.hash.slice(1));
  return { ...Object.fromEntries(shared), ...Object.fromEntries(LISTS.map((name) => [name, shared.getAll(name)])) };
}
