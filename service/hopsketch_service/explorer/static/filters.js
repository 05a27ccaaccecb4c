// The form that adds a filter, the chips that remove one, and the words for what they leave out.

import { matchingNodes, matchingTags, matchingValues } from "./choices.js";
import { label } from "./names.js";
import { fill, suggest, valueIn } from "./suggest.js";
import { byId, chip, quoted } from "./text.js";
import { change, view } from "./view.js";

const either = (texts) => texts.map(quoted).join(" or ");
const KINDS = {
  where: {
    matching: (text) => matchingValues(text, kindBox.selectedOptions[0].dataset.column, info),
    chip: (test) => test,
    omits: (tests) => `edges that do not pass ${tests.map(quoted).join(", ")}`,
  },
  avoid: {
    offer: "Avoid the node",
    matching: matchingNodes,
    chip: (node) => `Avoid ${label(node)}`,
    omits: (nodes) => `the avoided node${nodes.length > 1 ? "s" : ""} ${nodes.map(label).join(", ")}`,
  },
  avoid_tag: {
    offer: "Avoid the tag",
    matching: matchingTags,
    chip: (tag) => `Avoid the tag ${tag}`,
    omits: (tags) => `paths through nodes with the tag ${either(tags)}`,
  },
  through_tag: {
    offer: "Only through the tag",
    matching: matchingTags,
    chip: (tag) => `Only through the tag ${tag}`,
    omits: (tags) => `paths through nodes without the tag ${either(tags)}`,
  },
  max_degree: {
    offer: "Avoid degrees over",
    matching: async () => ({}),
    chip: (most) => `Avoid degrees over ${most}`,
    omits: ([most]) => `paths through nodes with more than ${most} neighbours`,
  },
};

const [kindBox, testBox, valueBox] = ["kind", "test", "value"].map((name) => byId(`filter-${name}`));
let info, offered;

const inUse = () => Object.keys(KINDS).map((kind) => [kind, [view[kind] ?? []].flat()]).filter(([, values]) => values.length);

export const isFiltered = () => inUse().length > 0;
export const filteredOut = () => inUse().map(([kind, values]) => KINDS[kind].omits(values)).join("; ");

// To end a sentence such as "There is no path ...".
export const underFilters = () => (inUse().every(([kind]) => kind === "avoid") ? "without the avoided nodes" : "that passes the filters");

export function offerFilters(facts) {
  info = facts;
  const columns = [...new Set([...(info.edge_columns ?? []), ...(info.weighted ? ["weight"] : [])])];
  const kinds = Object.keys(KINDS).filter((kind) => KINDS[kind].offer && (info.tags || !kind.endsWith("_tag")));
  const wanted = JSON.stringify([columns, kinds]);
  if (wanted === offered) return; // or else a choice in the making would be lost
  offered = wanted;
  kindBox.replaceChildren(...columns.map((column) => {
    const option = new Option(`Edges with ${column === "weight" ? (info.weight_column ?? column) : column}`, "where");
    option.dataset.column = column;
    return option;
  }), ...kinds.map((kind) => new Option(KINDS[kind].offer, kind)));
  chooseKind();
}

export function drawFilters() {
  byId("direction").value = view.direction ?? "out";
  byId("filters").hidden = !isFiltered();
  byId("filters").replaceChildren(...inUse().flatMap(([kind, values]) => values.map((value) => {
    const others = kind === "max_degree" ? undefined : values.filter((other) => other !== value);
    return chip(KINDS[kind].chip(value), "Remove this filter", () => change({ [kind]: others }));
  })));
}

function chooseKind() {
  testBox.hidden = kindBox.value !== "where";
  valueBox.required = testBox.hidden; // a test for an empty value is a test too
  valueBox.pattern = kindBox.value === "max_degree" ? "\\d+" : ".*";
  fill(valueBox, "");
}

function add() {
  const { value: kind, dataset: { column } } = kindBox.selectedOptions[0];
  const value = `${kind === "where" ? column + testBox.value : ""}${valueIn(valueBox)}`;
  fill(valueBox, "");
  change({ [kind]: kind === "max_degree" ? value : [...new Set([...view[kind], value])] });
}

suggest(valueBox, (text) => KINDS[kindBox.value].matching(text), add);
kindBox.addEventListener("change", chooseKind);
byId("direction").addEventListener("change", ({ target }) => change({ direction: target.value }));
byId("filter").addEventListener("submit", (event) => {
  event.preventDefault();
  add();
});
