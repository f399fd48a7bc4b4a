// Builds elements. Strings only ever become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((each) => each || each === 0);

/** `el("a.one.two", {href, onclick}, ...children)`; the attributes may be left out. */
export function el(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (key.startsWith("--")) element.style.setProperty(key, value);
    else if (value != null) element.setAttribute(key, value);
  }
  element.append(...present(children));
  return element;
}

/** Replaces what `parent` holds. Parts with a `data-key` keep focus, scroll and openness. */
export function fill(parent, ...children) {
  const keyed = () => [...parent.querySelectorAll("[data-key]")];
  const hadFocus = parent.contains(document.activeElement);
  const before = new Map(
    keyed().map((each) => [
      each.dataset.key,
      { open: each.open, scroll: [each.scrollLeft, each.scrollTop], focus: each.matches(":focus") },
    ]),
  );
  parent.replaceChildren(...present(children));
  for (const each of keyed()) {
    const was = before.get(each.dataset.key);
    if (was?.open) each.open = true;
    if (was?.scroll.some(Boolean)) each.scrollTo(...was.scroll);
    if (was?.focus) each.focus({ preventScroll: true });
  }
  if (hadFocus && !parent.contains(document.activeElement)) {
    // The focused part is gone, so the keyboard goes on from here, not from the top.
    if (!parent.hasAttribute("tabindex")) parent.tabIndex = -1;
    parent.focus({ preventScroll: true });
  }
}

export function fillOptions(select, labels, chosen) {
  select.replaceChildren(...[...labels].map(([value, label]) => el("option", { value }, label)));
  select.value = chosen;
}

/** Buttons of which one is pressed. */
export function fillChoices(parent, labels, chosen, choose) {
  const button = ([value, label]) =>
    el(
      "button",
      { "aria-pressed": value === chosen, "data-key": value, onclick: () => choose(value) },
      label,
    );
  fill(parent, Object.entries(labels).map(button));
}

export const nothing = (sentence) => el("p.nothing", sentence);

export const folded = (label, content) =>
  el("details", { "data-key": label }, el("summary", { "data-key": `${label}!` }, label), content);

export const facts = (pairs) =>
  el(
    "dl.facts",
    pairs.map(([name, value]) => el("div", el("dt", name), el("dd", value))),
  );

/** Says what went wrong at the top of the page; without a sentence, takes that away. */
export function notify(sentence) {
  byId("notice").textContent = sentence ?? "";
  byId("notice").hidden = !sentence;
}
