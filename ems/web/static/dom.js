// Builds elements. A string is always text, never markup.

export function h(spec, ...parts) {
  const [tag, ...classes] = spec.split(".");
  const element = document.createElement(tag || "div");
  if (classes.length) element.className = classes.filter(Boolean).join(" ");
  for (const part of parts.flat(Infinity)) {
    if (part === null || part === undefined || part === false || part === "") continue;
    if (part instanceof Node || typeof part !== "object") element.append(part);
    else Object.entries(part).forEach(([key, value]) => setAttribute(element, key, value));
  }
  return element;
}

function setAttribute(element, key, value) {
  if (key.startsWith("on")) element[key] = value;
  else if (value === true) element.setAttribute(key, "");
  else if (value !== false && value !== null && value !== undefined) element.setAttribute(key, value);
}

export function fill(parent, ...children) {
  parent.replaceChildren(...h("div", children).childNodes);
}

// As fill, but elements that stay keep their focus, their selection and their animations.
export function refresh(parent, ...children) {
  morphChildren(parent, h("div", children));
}

function morphChildren(shown, wanted) {
  const nodes = [...wanted.childNodes];
  nodes.forEach((node, index) => {
    const old = shown.childNodes[index];
    if (!old) shown.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (node.nodeType === Node.ELEMENT_NODE) morph(old, node);
    else if (old.data !== node.data) old.data = node.data;
  });
  while (shown.childNodes.length > nodes.length) shown.lastChild.remove();
}

function morph(shown, wanted) {
  for (const name of shown.getAttributeNames()) if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of wanted.attributes)
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  shown.onclick = wanted.onclick;
  morphChildren(shown, wanted);
}

const ICONS = {
  fleet: "M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z",
  standby: "M12 3v9M6.5 6.5a8 8 0 1 0 11 0",
  now: "M13 2 4 14h7l-1 8 9-12h-7z",
  plan: "M4 5h16v16H4zM4 10h16M8 3v4M16 3v4M8 15h4",
  history: "M4 20h17M7 16v-5M12 16V5M17 16V8",
  operate: "M12 3v9M6.5 6.5a8 8 0 1 0 11 0",
  site: "M4 6h16M4 12h16M4 18h16M9 4v4M16 10v4M8 16v4",
  replay: "M4 12a8 8 0 1 0 2.5-5.8L4 8.5M4 4v4.5h4.5M10.5 9l4.5 3-4.5 3z",
  studies: "M9 3h6M10 3v6l-5.5 10a1.3 1.3 0 0 0 1.2 2h12.6a1.3 1.3 0 0 0 1.2-2L14 9V3M7.5 15h9",
  pv: "M12 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M12 2v2M12 20v2M2 12h2M20 12h2M5 5l1.4 1.4M17.6 17.6 19 19M5 19l1.4-1.4M17.6 6.4 19 5",
  wind: "M3 8h10a2.5 2.5 0 1 0-2.5-2.5M3 12h15a3 3 0 1 0-3-3M3 16h10a2.5 2.5 0 1 1-2.5 2.5",
  genset: "M3 9h18v10H3zM6 19v2M18 19v2M16 9V4h3M7 12v4M10 12v4M16 12.5a1.5 1.5 0 1 0 0 3 1.5 1.5 0 0 0 0-3",
  battery: "M3 7h16v10H3zM22 10v4M7 10v4M11 10v4",
  inverter: "M4 4h16v16H4zM20 4 4 20M7 8h4M7 10.5h3M12.5 16q1.25-2.5 2.5 0t2.5 0",
  grid: "M7 22 12 2l5 20M5 7h14M4 12h16M8.5 17h7",
  load: "M3 11 12 3l9 8M5 10v11h14V10M10 21v-6h4v6",
  flexible: "M12 3a9 9 0 1 0 0 18a9 9 0 0 0 0-18M12 7v5l3 3",
  pump: "M12 3c4 5 6 8 6 11.5a6 6 0 0 1-12 0C6 11 8 8 12 3",
  fuel: "M5 21V4h9v17M3 21h13M5 10h9M14 13h3v4a1.5 1.5 0 0 0 3 0V9l-3-3",
  warning: "M12 3 2 20h20zM12 10v4M12 17v.1",
  critical: "M8 3h8l5 5v8l-5 5H8l-5-5V8zM12 8v5M12 16v.1",
  ok: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M8 12l3 3 5-6",
  download: "M12 4v11M7 11l5 5 5-5M5 20h14",
  upload: "M12 16V5M7 9l5-5 5 5M5 20h14",
  add: "M12 5v14M5 12h14",
  remove: "M6 6l12 12M18 6 6 18",
};

export function icon(name) {
  const create = (tag) => document.createElementNS("http://www.w3.org/2000/svg", tag);
  const svg = create("svg");
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.setAttribute("aria-hidden", "true");
  svg.setAttribute("class", "icon");
  svg.appendChild(create("path")).setAttribute("d", ICONS[name]);
  return svg;
}
