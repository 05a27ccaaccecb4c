// A text box with suggestions under it, as the ARIA combobox pattern has it.

import { element } from "./text.js";

// A box shows a text, and stands for the value behind it until the user types.
export function fill(box, value, text = value) {
  box.value = text;
  box.dataset.value = value;
}

export const valueIn = (box) => box.dataset.value ?? box.value;

// `matching(text)` gives `choices`, each a value, a text and perhaps a hint; and a `note` if it left some out.
export function suggest(input, matching, onPick) {
  const list = document.getElementById(input.getAttribute("aria-controls"));
  let offered = [];
  let active = -1;
  let turn = 0; // a reply to an earlier turn comes too late
  let timer, searching;

  function show({ choices = [], note = "" }) {
    offered = choices;
    list.replaceChildren(...choices.map((choice, at) => {
      const option = element("li", choice.text);
      if (choice.hint) option.append(" ", element("small", choice.hint));
      option.id = `${list.id}-${at}`;
      option.setAttribute("role", "option");
      option.onclick = () => pick(choice);
      return option;
    }));
    if (note) list.appendChild(element("li", note, "note")).setAttribute("role", "presentation");
    list.hidden = !list.children.length;
    input.setAttribute("aria-expanded", !list.hidden);
    highlight(-1);
  }

  function highlight(at) {
    active = at;
    offered.forEach((_, each) => list.children[each].setAttribute("aria-selected", each === at));
    if (at < 0) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", list.children[at].id);
  }

  function close() {
    turn += 1;
    clearTimeout(timer);
    show({});
  }

  async function find() {
    const mine = ++turn;
    // A search on a huge graph can take a while, so keystrokes must not pile searches up.
    await searching;
    if (mine !== turn) return;
    const found = await (searching = matching(input.value).catch(({ message }) => ({ note: message })));
    if (mine === turn) show(found);
  }

  function pick({ value, text }) {
    fill(input, value, text);
    close();
    onPick();
  }

  input.addEventListener("input", () => {
    delete input.dataset.value;
    turn += 1;
    highlight(-1);
    clearTimeout(timer);
    timer = setTimeout(find, 60);
  });
  input.addEventListener("click", () => input.value || find());
  input.addEventListener("blur", close);
  input.addEventListener("keydown", (event) => {
    const count = offered.length;
    if (event.isComposing) return;
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      if (count === 0) find();
      else highlight(event.key === "ArrowDown" ? (active + 1) % count : (active < 1 ? count : active) - 1);
    } else if (event.key === "Enter" && active >= 0) {
      event.preventDefault();
      pick(offered[active]);
    } else if (event.key === "Enter" || event.key === "Escape") {
      close();
    }
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // keeps the focus in the box
}
