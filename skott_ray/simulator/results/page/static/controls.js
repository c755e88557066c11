// Building the page's elements. Text goes in only as text nodes, so no name can become markup.

function element(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

const capitalized = (text) => text[0].toUpperCase() + text.slice(1);
const whole = (number) => number.toLocaleString("en-US");
const note = (...sentences) => element("p", { class: "note" }, sentences.filter(Boolean).join(" "));

function heading(title, ...controls) {
  const group = element("div", { class: "controls" }, ...controls);
  return element("div", { class: "heading" }, element("h2", {}, title), group);
}

/** A labelled drop-down list of texts. `onPick` is given an index. */
function chooser(label, texts, chosen, onPick) {
  const select = element("select", {}, ...texts.map((text) => new Option(text)));
  select.selectedIndex = chosen;
  select.addEventListener("change", () => onPick(select.selectedIndex));
  return element("label", {}, label, select);
}

function chip(content, isPressed, onPress) {
  const button = element("button", { type: "button", "aria-pressed": isPressed }, content);
  button.addEventListener("click", () => onPress(button));
  return button;
}

function swatch(look) {
  const name = element("span", { class: "name" });
  name.innerHTML = '<svg viewBox="0 0 22 8" aria-hidden="true"><path d="M0 4H22"/></svg>';
  Object.assign(name.querySelector("path").style, { stroke: look.colour, strokeDasharray: look.dash });
  name.append(element("bdi", {}, look.name));
  return name;
}

/** One legend for all plots. Pressing an algorithm hides or shows it everywhere. */
function fillLegend(legend, onChange) {
  const toggle = (id, button) => {
    const wasHidden = hiddenAlgorithms.delete(id);
    if (!wasHidden) hiddenAlgorithms.add(id);
    button.setAttribute("aria-pressed", wasHidden);
    onChange();
  };
  const isShown = (look) => !hiddenAlgorithms.has(look.id);
  const shownFirst = sweep.looks.toSorted((one, other) => isShown(other) - isShown(one));
  legend.append(element("small", {}, "Plot"), ...shownFirst.map((look) => chip(swatch(look), isShown(look), (button) => toggle(look.id, button))));
}
