// One symbol: why it has not reopened, its auction, its book and its controls.

function drawSymbol(stock) {
  const { symbol, noii, collars, bands, launch } = stock;
  const isOperational = stock.operational_halt && stock.state === "trading";
  const [state, reason] = isOperational ? ["halted", "operational"] : [stock.state, stock.reason];
  $("name").textContent = symbol;
  draw($("state"), [state, reason], () => [badge(state), " ", el("small", { class: "faint" }, reason)]);
  draw($("why"), stock.why ?? "", (text) => text);
  draw($("figures"), [
    ["Last sale", money(stock.last_sale)],
    ["Previous close", money(stock.previous_close)],
    !noii && ["Bid", money(stock.bid)],
    !noii && ["Offer", money(stock.ask)],
    stock.away_quote.some(Boolean) && ["Other markets", stock.away_quote.map(money).join(" by ")],
    stock.official_open && ["Official open", money(stock.official_open)],
    stock.official_close && ["Official close", money(stock.official_close)],
    stock.reg_sho && ["Short sale price test", stock.reg_sho],
    bands && ["LULD bands", `${money(bands.lower)} to ${money(bands.upper)}`],
    noii && ["Reference price", money(noii.reference)],
    noii && ["Paired", count(noii.paired)],
    noii && ["Imbalance", imbalance(noii.imbalance, noii.direction)],
    collars && ["Collars", `${money(collars.lower)} to ${money(collars.upper)}`],
    collars && ["Extensions", collars.extension],
  ], figures);

  if ($("curves").clientWidth) { // The tab may have been left while this frame was on its way.
    draw($("auction-chart"), [stock.auction, $("auction-chart").clientWidth], (data) => auctionChart(...data));
    draw($("curves"), [stock.curves, $("curves").clientWidth], (data) => curvesChart(...data));
  }
  draw($("book"), [stock.bids, stock.asks], bookTable);

  draw($("house"), stock.house, houseTable);

  drawMoves($("moves"), stock.moves, { symbol });
  drawMoves($("more-moves"), [...(stock.house.count ? ["replace"] : []), "away_quote", "reg_sho"], { symbol });
  $("launch").hidden = !launch;
  if (!launch) return;
  draw($("launch-figures"), [
    ["Agent", launch.agent ?? "–"],
    ["Launch price", money(launch.price)],
    "expected_price" in launch && ["Expected Price", money(launch.expected_price)],
    "upper_band" in launch && ["Bands", `+$${launch.upper_band} / −$${launch.lower_band}`],
    ["Ready", launch.ready ? "yes" : "no"],
  ], figures);
  drawMoves($("launch-moves"), stock.launch_moves, { symbol });
}

function houseTable({ count: total, newest }) {
  const cancel = (id) =>
    Object.assign(el("button", { "aria-label": `Cancel order ${id}` }, "Cancel"), { onclick: () => send({ command: "cancel", order_id: id }) });
  const rows = newest.map(({ id, side, open, price, terms: [cross, display] }) => [
    id, el("span", { class: side === "buy" ? "buy" : "sell" }, words(side)), count(open), price,
    [cross && `for the ${words(cross)}`, display].filter(Boolean).join(", "), cancel(id),
  ]);
  const orders = table(["Order", "Side", "Open", "Price", "", ""], rows, "The house has no open order in this symbol.");
  return total > newest.length ? [orders, faint(`These are the newest ${newest.length} of ${count(total)}.`)] : orders;
}

function bookTable([bids, asks]) {
  const size = (level) =>
    level ? [level.shown > 0 && count(level.shown), level.hidden > 0 && el("span", { class: "faint" }, ` (${count(level.hidden)})`)] : "";
  const price = (level, side) => el("span", { class: side }, level?.price);
  const rows = Array.from({ length: Math.max(bids.length, asks.length) }, (_, n) =>
    [size(bids[n]), price(bids[n], "buy"), price(asks[n], "sell"), size(asks[n])]);
  const hasHidden = [...bids, ...asks].some((level) => level.hidden);
  const book = table(["Shares", "Bid", "Offer", "Shares"], rows, "The book is empty.", "numbers");
  return hasHidden ? [book, faint("Shares in brackets are not displayed.")] : book;
}
