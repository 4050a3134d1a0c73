// Making elements. Text only ever becomes text nodes, so a file's name cannot become markup.

export const $ = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

export const el = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function fillSelect(select, values, chosen) {
  select.replaceChildren(...values.map((value) => el("option", { value }, value)));
  select.value = chosen;
}

/** Show the element `id`, and hide the others of `ids`. */
export function showOnly(ids, id) {
  for (const each of ids) $(each).hidden = each !== id;
}

/** Whether a key press is free to be a shortcut: unmodified, and not typed into a field. */
export function isShortcut(event) {
  const typing = event.target.matches("select, input:not([type=radio], [type=range], [type=file])");
  return !(typing || event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented);
}

/** The digit of a key by its place, since some layouts need Shift for the digits. */
export const digitOf = (event) => event.code.match(/^(?:Digit|Numpad)(\d)$/)?.[1];

export const isShown = (node) => !node.closest("[hidden]");

export function showError(error) {
  $("toast").hidden = false;
  $("toast-text").textContent = error.message;
}

export function clearError() {
  $("toast").hidden = true;
}
