// The IPO Indicator, as one account sees it.

const ORDERS_SHOWN_MAX = 200;
let indicatorLogin = null;

// Fetch and draw the indicator. Its symbol is the one typed, or else the one chosen in the list,
// or else the first that the account may see.
async function refreshIndicator(chosen) {
  if (!indicatorLogin) return draw($("indicator"), "Log in as a member, an agent or an issuer.", faint);
  const { basic, block } = indicatorLogin;
  const login = { headers: { Authorization: `Basic ${basic}` } };
  try {
    let symbol = $("indicator-symbol").value.trim().toUpperCase();
    if (!symbol) symbol = chosen;
    if (!symbol) symbol = (await request("/api/indicator", login)).symbols[0];
    if (!symbol) throw new Error("No symbol is waiting for a launch or a reopening.");
    const path = `/api/indicator/${encodeURIComponent(symbol)}?block=${block}`;
    const view = await request(path, login);
    draw($("indicator"), view, () => indicatorView(view, block));
  } catch (error) {
    draw($("indicator"), error.message, (text) => el("p", { class: "sell" }, text));
  }
}

// Return the indicator's heading, its figures, and the tables that this account may see.
function indicatorView(view, block) {
  const shareCells = (row) => [formatCount(row.shares), formatCount(row.would_execute), `${row.percent}%`];
  const side = (name) => el("span", { class: name }, name);
  const section = (heading, columns, rows) => [
    el("h2", {}, heading),
    table([...columns, "Shares", "Would execute", "Of those entered"], rows, "None.", "numbers"),
  ];
  const bySide = (heading, sides) =>
    section(heading, ["Side", "Orders"], Object.entries(sides).map(([name, row]) => [side(name), row.orders, ...shareCells(row)]));
  return [
    el("h1", {}, view.symbol, " ", stateBadge(view.state)),
    el("dl", {}, figureList([
      ["Seen as", view.role], ["Reference price", formatMoney(view.reference_price)],
      ["Paired", formatCount(view.paired_shares)], ["Imbalance", formatImbalance(view.imbalance_shares, view.imbalance_side)],
    ])),
    view.consolidated && bySide("All firms", view.consolidated),
    view.own && [
      bySide("Your orders", view.own),
      section("By block", ["Side", title(block), "Orders"], view.blocks.map((row) => [side(row.side), row[block] ?? "none", row.orders, ...shareCells(row)])),
      section("By order", ["Side", "Price", "Order"], view.orders.slice(0, ORDERS_SHOWN_MAX).map((row) => [side(row.side), row.price, row.order, ...shareCells(row)])),
    ],
  ].flat(2).filter(Boolean);
}
