// The two charts, as SVG: an auction over time, and supply and demand.

const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const label = (x, y, text, style = "", anchor = "start") =>
  svg("text", { x, y, class: style, "text-anchor": anchor }, text);
const dollars = (price) => `$${price.toFixed(price < 1 ? 4 : 2)}`;
const timeOfDay = (seconds) => new Date(seconds * 1000).toISOString().slice(11, 19);

// Return a function that maps a value between `low` and `high` to a pixel between `from` and `to`.
function linearScale([low, high], [from, to]) {
  const span = high === low ? 1 : high - low;
  return (value) => from + ((value - low) / span) * (to - from);
}

// Return the range of the values, with a margin at each end.
function paddedRange(values) {
  const low = Math.min(...values);
  const high = Math.max(...values);
  const margin = high > low ? (high - low) * 0.12 : high * 0.01;
  return [Math.max(0, low - margin), high + margin];
}

// Return about `howMany` round values in a range, for an axis.
// No step is below `finest`, or two ticks would get the same label.
function ticks([low, high], howMany, finest = 1) {
  const roughStep = Math.max((high - low) / howMany, finest);
  const unit = 10 ** Math.floor(Math.log10(roughStep));
  const step = unit * [1, 2, 5, 10].find((times) => unit * times >= roughStep);
  const first = Math.ceil(low / step);
  const last = Math.floor(high / step);
  return Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
}

function priceTicks([low, high], howMany) {
  return ticks([low, high], howMany, high < 1 ? 0.0001 : 0.01);
}

// Return an SVG path in which each [position, value] holds until the next, and the last until `end`.
// A null value breaks the line. `x` and `y` are the scales.
function stepPath(points, end, x, y) {
  let path = "";
  points.forEach(([position, value], n) => {
    if (value === null) return;
    const joinsPrevious = n > 0 && points[n - 1][1] !== null;
    path += joinsPrevious ? `V${y(value)}` : `M${x(position)},${y(value)}`;
    path += `H${x(points[n + 1]?.[0] ?? end)}`;
  });
  return path;
}

// Return a horizontal grid line and its label.
const gridLine = (from, to, y, text) => [
  svg("path", { d: `M${from},${y}H${to}`, class: "grid" }),
  label(from - 6, y + 4, text, "", "end"),
];

// Return the labels for the right-hand ends of lines, moved apart where they would overlap.
function endLabels(x, labels) {
  const nodes = [];
  let previousY = -Infinity;
  for (const { y, text, style } of [...labels].sort((a, b) => a.y - b.y)) {
    previousY = Math.max(y + 4, previousY + 13);
    nodes.push(label(x, previousY, text, style));
  }
  return nodes;
}

// Return the chart of a stock's latest auction: its prices above, and its shares below.
function auctionChart(auction, width) {
  if (!auction) return faint("No auction has run.");
  const noiis = auction.noii.map(([time, price, paired, imbalance, side]) => ({ time, price, paired, imbalance, side }));
  const collars = auction.collars.map(([time, lower, upper]) => ({ time, lower, upper }));
  const { cross } = auction;
  let prices = [...noiis.map((noii) => noii.price), ...collars.flatMap(({ lower, upper }) => [lower, upper])];
  if (cross) prices.push(Number(cross.price));
  prices = prices.filter((price) => price > 0);
  if (!prices.length) return faint("Nothing crosses yet.");

  const start = Math.min(auction.from, cross?.time ?? Infinity);
  const end = Math.max(auction.to, cross?.time ?? 0, start + 1);
  const left = 56;
  const right = width - 104;
  const timeAxis = { left, right, end, x: linearScale([start, end], [left, right]) };
  return svg(
    "svg", { width, height: 248, role: "img", "aria-label": "The auction over time" },
    ...auctionPrices(timeAxis, paddedRange(prices), noiis, collars, cross),
    ...auctionShares(timeAxis, noiis),
    label(left, 245, timeOfDay(start)),
    label(right, 245, timeOfDay(end), "", "end"),
  );
}

// Return the upper part of the auction chart: the collars, the reference price and the cross.
function auctionPrices({ left, right, end, x }, priceRange, noiis, collars, cross) {
  const y = linearScale(priceRange, [160, 6]);
  const line = (points, style) => svg("path", { d: stepPath(points, end, x, y), class: style });
  const bands = collars.map(({ time, lower, upper }, n) => {
    const until = collars[n + 1]?.time ?? end;
    return svg("path", { d: `M${x(time)},${y(lower)}H${x(until)}V${y(upper)}H${x(time)}Z`, class: "band" });
  });

  const labels = [];
  const { lower, upper } = collars.at(-1) ?? {};
  const reference = noiis.at(-1)?.price;
  if (upper) labels.push({ y: y(upper), text: `upper ${dollars(upper)}`, style: "collar" });
  if (lower) labels.push({ y: y(lower), text: `lower ${dollars(lower)}`, style: "collar" });
  if (cross) labels.push({ y: y(Number(cross.price)), text: `cross $${cross.price}`, style: "paired" });
  else if (reference) labels.push({ y: y(reference), text: `ref. ${dollars(reference)}`, style: "price" });

  return [
    priceTicks(priceRange, 6).map((tick) => gridLine(left, right, y(tick), dollars(tick))),
    bands,
    line(collars.map((collar) => [collar.time, collar.lower]), "collar"),
    line(collars.map((collar) => [collar.time, collar.upper]), "collar"),
    line(noiis.map(({ time, price }) => [time, price > 0 ? price : null]), "price"),
    cross && svg("circle", { cx: x(cross.time), cy: y(Number(cross.price)), r: 5 }),
    endLabels(right + 9, labels),
  ];
}

// Return the lower part of the auction chart: the paired shares, and the imbalance on each side.
function auctionShares({ left, right, end, x }, noiis) {
  const mostShares = Math.max(1, ...noiis.flatMap(({ paired, imbalance }) => [paired, imbalance]));
  const y = linearScale([0, mostShares], [228, 182]);
  const line = (points, style) => svg("path", { d: stepPath(points, end, x, y), class: style });
  const imbalanceLine = (side) => line(noiis.map((noii) => [noii.time, noii.side === side ? noii.imbalance : null]), side);

  const labels = [];
  if (noiis.length) {
    const { paired, imbalance, side } = noiis.at(-1);
    labels.push({ y: y(paired), text: `${formatCount(paired)} paired`, style: "paired" });
    if (imbalance) labels.push({ y: y(imbalance), text: `${formatCount(imbalance)} to ${side}`, style: side });
  }

  return [
    [0, mostShares].map((shares) => gridLine(left, right, y(shares), formatCount(shares))),
    line(noiis.map(({ time, paired }) => [time, paired]), "paired"),
    imbalanceLine("buy"),
    imbalanceLine("sell"),
    endLabels(right + 9, labels),
  ];
}

// Return the chart of the shares that would buy and sell at each price, and of where they cross.
function supplyAndDemandChart({ demand, supply, cross }, width) {
  const prices = [...demand.points, ...supply.points].map(([price]) => price);
  if (!prices.length) return faint("There are no limit orders.");
  if (cross) prices.push(Number(cross.price));
  const priceRange = paddedRange(prices);
  const [lowest, highest] = priceRange;
  const totalShares = ({ base, points }) => points.at(-1)?.[1] ?? base;
  const shareRange = [0, Math.max(totalShares(demand), totalShares(supply)) * 1.1];
  const left = 48;
  const right = width - 24;
  const x = linearScale(priceRange, [left, right]);
  const y = linearScale(shareRange, [160, 22]);
  const curve = ({ base, points }, from, to, style) =>
    svg("path", { d: stepPath([[from, base], ...points], to, x, y), class: style });
  return svg(
    "svg", { width, height: 180, role: "img", "aria-label": "Supply and demand" },
    ticks(shareRange, 3).map((tick) => gridLine(left, right, y(tick), formatCount(tick))),
    priceTicks(priceRange, width / 110).map((tick) => label(x(tick), 176, dollars(tick), "", "middle")),
    curve(demand, highest, lowest, "buy"),
    curve(supply, lowest, highest, "sell"),
    cross && svg("circle", { cx: x(Number(cross.price)), cy: y(cross.shares), r: 5 }),
    label(0, 11, "demand", "buy"),
    label(56, 11, "supply", "sell"),
    cross && label(right, 11, `● ${formatCount(cross.shares)} at $${cross.price}`, "paired", "end"),
  );
}
