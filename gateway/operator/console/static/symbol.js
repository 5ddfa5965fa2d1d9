// Draws the Symbol tab: why a stock has not reopened, its auction, its book and its controls.

function drawSymbol(stock) {
  drawStatus(stock);
  if ($("curves").clientWidth) { // The tab may have been left while the reply was on its way.
    draw($("auction-chart"), [stock.auction, $("auction-chart").clientWidth], (data) => auctionChart(...data));
    draw($("curves"), [stock.curves, $("curves").clientWidth], (data) => supplyAndDemandChart(...data));
  }
  draw($("book"), [stock.bids, stock.asks], bookTable);
  draw($("house"), stock.house, houseTable);

  const { symbol } = stock;
  const moreCommands = ["away_quote", "reg_sho"];
  if (stock.house.count) moreCommands.unshift("replace");
  drawCommandForms($("commands"), stock.moves, { symbol });
  drawCommandForms($("more-commands"), moreCommands, { symbol });
  $("launch").hidden = !stock.launch;
  if (stock.launch) drawLaunch(stock);
}

// Draw a stock's name, its state and the reason for it, and the figures that apply to it.
function drawStatus(stock) {
  const { symbol, noii, collars, bands } = stock;
  const isOperational = stock.operational_halt && stock.state === "trading";
  const state = isOperational ? "halted" : stock.state;
  const reason = isOperational ? "operational" : stock.reason;
  $("name").textContent = symbol;
  draw($("state"), [state, reason], () => [stateBadge(state), " ", el("small", { class: "faint" }, reason)]);
  draw($("why"), stock.why ?? "", (text) => text);
  draw($("figures"), [
    ["Last sale", formatMoney(stock.last_sale)],
    ["Previous close", formatMoney(stock.previous_close)],
    !noii && ["Bid", formatMoney(stock.bid)],
    !noii && ["Offer", formatMoney(stock.ask)],
    stock.away_quote.some(Boolean) && ["Other markets", stock.away_quote.map(formatMoney).join(" by ")],
    stock.official_open && ["Official open", formatMoney(stock.official_open)],
    stock.official_close && ["Official close", formatMoney(stock.official_close)],
    stock.reg_sho && ["Short sale price test", stock.reg_sho],
    bands && ["LULD bands", `${formatMoney(bands.lower)} to ${formatMoney(bands.upper)}`],
    noii && ["Reference price", formatMoney(noii.reference)],
    noii && ["Paired", formatCount(noii.paired)],
    noii && ["Imbalance", formatImbalance(noii.imbalance, noii.direction)],
    collars && ["Collars", `${formatMoney(collars.lower)} to ${formatMoney(collars.upper)}`],
    collars && ["Extensions", collars.extension],
  ], figureList);
}

// Draw the launch agent's figures and commands.
function drawLaunch({ symbol, launch, launch_moves: launchCommands }) {
  draw($("launch-figures"), [
    ["Agent", launch.agent ?? "–"],
    ["Launch price", formatMoney(launch.price)],
    "expected_price" in launch && ["Expected Price", formatMoney(launch.expected_price)],
    "upper_band" in launch && ["Bands", `+$${launch.upper_band} / −$${launch.lower_band}`],
    ["Ready", launch.ready ? "yes" : "no"],
  ], figureList);
  drawCommandForms($("launch-commands"), launchCommands, { symbol });
}

// Return the table of the operator's open orders, each with a button that cancels it.
function houseTable({ count: total, newest }) {
  const cancel = (id) =>
    Object.assign(el("button", { "aria-label": `Cancel order ${id}` }, "Cancel"), { onclick: () => sendCommand({ command: "cancel", order_id: id }) });
  const rows = newest.map(({ id, side, open, price, terms: [cross, display] }) => [
    id, el("span", { class: side === "buy" ? "buy" : "sell" }, withSpaces(side)), formatCount(open), price,
    [cross && `for the ${withSpaces(cross)}`, display].filter(Boolean).join(", "), cancel(id),
  ]);
  const orders = table(["Order", "Side", "Open", "Price", "", ""], rows, "The house has no open order in this symbol.");
  return total > newest.length ? [orders, faint(`These are the newest ${newest.length} of ${formatCount(total)}.`)] : orders;
}

// Return a level's displayed shares, and then its hidden shares in brackets.
function levelShares(level) {
  const parts = [];
  if (level?.shown > 0) parts.push(formatCount(level.shown));
  if (level?.hidden > 0) parts.push(el("span", { class: "faint" }, ` (${formatCount(level.hidden)})`));
  return parts;
}

// Return the table of the best bids and offers, side by side.
function bookTable([bids, asks]) {
  const price = (level, side) => el("span", { class: side }, level?.price);
  const rows = Array.from({ length: Math.max(bids.length, asks.length) }, (_, n) =>
    [levelShares(bids[n]), price(bids[n], "buy"), price(asks[n], "sell"), levelShares(asks[n])]);
  const hasHidden = [...bids, ...asks].some((level) => level.hidden);
  const book = table(["Shares", "Bid", "Offer", "Shares"], rows, "The book is empty.", "numbers");
  return hasHidden ? [book, faint("Shares in brackets are not displayed.")] : book;
}
