// Building the page. Strings only ever become text nodes, so no client's text can become markup.

const $ = (id) => document.getElementById(id);
const count = (shares) => shares.toLocaleString("en-US");
const money = (price) => (price ? `$${price}` : "–");
// A frozen launch's NOII gives "paused" in place of a side.
const imbalance = (shares, side) => (shares ? `${count(shares)} ${side === "paused" ? "(paused)" : `to ${side}`}` : "none");

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(2).filter((child) => child || child === 0));
  return node;
}

const el = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const faint = (text) => el("p", { class: "faint" }, text);

// Redrawing what has not changed would lose a selection, or what is being typed.
const drawnFrom = new WeakMap();
function draw(node, data, build) {
  const key = JSON.stringify(data);
  if (drawnFrom.get(node) === key) return;
  drawnFrom.set(node, key);
  node.replaceChildren(...[build(data)].flat());
}

function table(headings, rows, ifEmpty, style = "") {
  if (!rows.length) return faint(ifEmpty);
  const line = (tag, cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  return el("table", { class: style }, line("th", headings), rows.map((row) => line("td", row)));
}

const figures = (pairs) =>
  pairs.filter(Boolean).map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value)));
