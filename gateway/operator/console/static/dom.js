// Helpers that build the page. Strings only ever become text nodes, so no client's text can become markup.

const $ = (id) => document.getElementById(id);
const formatCount = (shares) => shares.toLocaleString("en-US");
const formatMoney = (price) => (price ? `$${price}` : "–");

function formatImbalance(shares, side) {
  if (!shares) return "none";
  // A frozen launch's NOII gives "paused" in place of a side.
  if (side === "paused") return `${formatCount(shares)} (paused)`;
  return `${formatCount(shares)} to ${side}`;
}

// Give a node its attributes and children, and return it. Lists of children are flattened.
// A child that is false, null or empty is left out, so `condition && child` is an optional child.
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat(2).filter((child) => child || child === 0));
  return node;
}

// Create an HTML element.
const el = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const faint = (text) => el("p", { class: "faint" }, text);

const drawnFrom = new WeakMap(); // The JSON of the data that each node last showed

// Replace a node's children with `build(data)`, unless it already shows that data.
// Redrawing what has not changed would lose a selection, or what is being typed.
function draw(node, data, build) {
  const key = JSON.stringify(data);
  if (drawnFrom.get(node) === key) return;
  drawnFrom.set(node, key);
  node.replaceChildren(...[build(data)].flat());
}

// Return a table, or the text `ifEmpty` if there are no rows.
function table(headings, rows, ifEmpty, style = "") {
  if (!rows.length) return faint(ifEmpty);
  const tableRow = (tag, cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  return el("table", { class: style }, tableRow("th", headings), rows.map((row) => tableRow("td", row)));
}

// Return the items of a <dl> for [name, value] pairs. An entry that is false or null is left out.
const figureList = (pairs) =>
  pairs.filter(Boolean).map(([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value)));
