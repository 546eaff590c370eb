// Making elements. Text only ever becomes a text node, so no name can become markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (name === "style") Object.assign(element.style, value);
    else element.setAttribute(name, value);
  }
  for (const child of present(children)) element.append(child);
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function replace(element, ...children) {
  element.replaceChildren();
  fill(element, {}, children);
}

// Scrolls only the frame: scrollIntoView would move the whole page away from the charts.
function reveal(frame, item, covered) {
  if (!item) return;
  const lowest = item.offsetTop + item.offsetHeight - frame.clientHeight;
  frame.scrollTop = clamp(frame.scrollTop, lowest, item.offsetTop - covered);
}

const byId = (id) => document.getElementById(id);
