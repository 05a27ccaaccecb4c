// A node, a tag or a value that the graph lacks is an error with suggestions, and never an empty result.

import { get } from "./api.js";
import { tagsStarting, valuesNearby } from "./choices.js";
import { choices, getNamed, label, learnNames } from "./names.js";
import { byId, cell, chip, element, quoted } from "./text.js";
import { change, view } from "./view.js";

const MOST = 5;
const TAGS_COMPARED = 1000; // from the start of the list, and as many with the same first letter

export function say(text, offers = [], onPick) {
  byId("problem").hidden = !text;
  byId("problem").replaceChildren(text);
  if (!offers.length) return;
  byId("problem").appendChild(element("span", "Did you mean", "chips")).append(...offers.map(({ value, text, hint }) => {
    const offer = chip(text, `Use ${value}`, () => onPick(value));
    if (hint) offer.append(" ", element("small", hint));
    return offer;
  }));
}

// Some routes only list an unknown node. This one refuses it, with suggestions.
export const refuseUnknown = ([node]) => node !== undefined && get("bounds", { source: node, target: node });

// Nodes like the unknown one, and the one that is `meant` if no other is shown as that very text.
export async function similarNodes({ node: typed, suggestions }) {
  // On a large graph, suggestions only look at IDs that start alike.
  const search = () => getNamed("nodes", { search: typed, limit: MOST }).catch(() => ({ nodes: [] }));
  const nodes = suggestions.length ? suggestions : (await search()).nodes;
  await learnNames(nodes);
  const same = nodes.filter((node) => label(node).normalize() === typed.normalize());
  return { offers: choices(nodes), meant: same.length === 1 && same[0] !== typed ? same[0] : undefined };
}

const folded = (text) => text.normalize("NFKD").toLowerCase().replace(/[\p{M}\s_-]/gu, "");

// Whether one letter that is added, dropped, changed or swapped with the next makes them equal.
function isOneSlip(a, b) {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const rest = (inA, inB) => a.slice(at + inA) === b.slice(at + inB);
  return rest(1, 1) || rest(1, 0) || rest(0, 1) || (a[at] === b[at + 1] && a[at + 1] === b[at] && rest(2, 2));
}

function alike(typed, texts) {
  const [wanted, all] = [folded(typed), texts.map((text) => [text, folded(text)])];
  const tests = [(text) => text === wanted, (text) => isOneSlip(text, wanted), (text) => text.includes(wanted)];
  const found = new Set(tests.flatMap((passes) => all.filter(([, text]) => passes(text)).map(([text]) => text)));
  return [...found].slice(0, MOST).map((value) => ({ value, text: value }));
}

// The arguments of `say` for the first tag or value that a reply calls unknown, if there is one.
export async function mistakeIn({ unknown_tags: [tag] = [], unknown_values: values = [] }, info) {
  if (tag !== undefined) {
    const limit = Math.min(TAGS_COMPARED, info.limits.max_nodes);
    const lists = await Promise.all(["", [...tag][0]].map((start) => tagsStarting(start, limit)));
    return [`No node has the tag ${quoted(tag)}.`, alike(tag, lists.flatMap((tags) => [...tags.keys()])), (right) => {
      const mended = (one) => (one === tag ? right : one);
      change({ tag: mended(view.tag), avoid_tag: view.avoid_tag.map(mended), through_tag: view.through_tag.map(mended) });
    }];
  }
  if (!values.length) return null;
  const value = cell(values[0]);
  const test = view.where.find((one) => one.replace(/^[^=!<>]+=/, "") === value);
  if (!test) return [`No edge has the value ${quoted(value)}.`];
  const [column] = test.split("=");
  return [`No edge has ${quoted(value)} as its ${column}.`, alike(value, await valuesNearby(column, info)), (right) => {
    change({ where: view.where.map((one) => (one === test ? `${column}=${right}` : one)) });
  }];
}
