// The IPO Indicator, as one account sees it.

const ORDERS_SHOWN_MAX = 200;
let indicatorLogin = null;

async function refreshIndicator(chosen) {
  if (!indicatorLogin) return draw($("indicator"), "Log in as a member, an agent or an issuer.", faint);
  const { basic, block } = indicatorLogin;
  const login = { headers: { Authorization: `Basic ${basic}` } };
  try {
    const symbol = $("indicator-symbol").value.trim().toUpperCase() || chosen || (await request("/api/indicator", login)).symbols[0];
    if (!symbol) throw new Error("No symbol is waiting for a launch or a reopening.");
    const path = `/api/indicator/${encodeURIComponent(symbol)}?block=${block}`;
    const view = await request(path, login);
    draw($("indicator"), view, () => indicatorView(view, block));
  } catch (error) {
    draw($("indicator"), error.message, (text) => el("p", { class: "sell" }, text));
  }
}

function indicatorView(view, block) {
  const numbers = (each) => [count(each.shares), count(each.would_execute), `${each.percent}%`];
  const side = (name) => el("span", { class: name }, name);
  const part = (heading, columns, rows) => [
    el("h2", {}, heading),
    table([...columns, "Shares", "Would execute", "Of those entered"], rows, "None.", "numbers"),
  ];
  const bySide = (heading, sides) =>
    part(heading, ["Side", "Orders"], Object.entries(sides).map(([name, each]) => [side(name), each.orders, ...numbers(each)]));
  return [
    el("h1", {}, view.symbol, " ", badge(view.state)),
    el("dl", {}, figures([
      ["Seen as", view.role], ["Reference price", money(view.reference_price)],
      ["Paired", count(view.paired_shares)], ["Imbalance", imbalance(view.imbalance_shares, view.imbalance_side)],
    ])),
    view.consolidated && bySide("All firms", view.consolidated),
    view.own && [
      bySide("Your orders", view.own),
      part("By block", ["Side", title(block), "Orders"], view.blocks.map((each) => [side(each.side), each[block] ?? "none", each.orders, ...numbers(each)])),
      part("By order", ["Side", "Price", "Order"], view.orders.slice(0, ORDERS_SHOWN_MAX).map((each) => [side(each.side), each.price, each.order, ...numbers(each)])),
    ],
  ].flat(2).filter(Boolean);
}
