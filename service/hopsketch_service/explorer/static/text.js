// Elements and words. Whatever comes from the graph goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  if (className) made.className = className;
  return made;
}

export const button = (text, onclick, className) => Object.assign(element("button", text, className), { type: "button", onclick });

export const wordsOf = (text) => text.split(/(?<=[ _/#?&=,:-]|\.(?=\D))/);

// An element whose text breaks between words.
export function wrapped(tag, text) {
  const made = element(tag);
  for (const word of wordsOf(text)) made.append(word, element("wbr"));
  return made;
}

// A button with a text of any length.
export function chip(text, title, onClick) {
  const made = Object.assign(button("", onClick, "chip"), { title });
  made.append(wrapped("span", text));
  return made;
}

// Fills a <dl> with pairs of a name and a text.
export function define(list, pairs) {
  list.replaceChildren(...pairs.map(([name, value]) => {
    const pair = element("div");
    pair.append(element("dt", name), element("dd", value));
    return pair;
  }));
}

export const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 21 });
export const count = (value, noun) => `${number(value)} ${noun}${value === 1 ? "" : "s"}`;
export const length = (value, info) => (info.weighted ? `${number(value)} ${info.weight_column ?? ""}`.trim() : count(value, "hop"));
export const cell = (value) => (value === null ? "" : typeof value === "object" ? JSON.stringify(value) : String(value));
export const quoted = (text) => `“${text}”`;
