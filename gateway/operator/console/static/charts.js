// The two charts, as SVG.

const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const label = (x, y, text, style = "", anchor = "start") =>
  svg("text", { x, y, class: style, "text-anchor": anchor }, text);
const scale = ([low, high], [from, to]) => (value) => from + ((value - low) / (high - low || 1)) * (to - from);
const dollars = (price) => `$${price.toFixed(price < 1 ? 4 : 2)}`;
const timeOfDay = (seconds) => new Date(seconds * 1000).toISOString().slice(11, 19);

function padded(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = (high - low) * 0.12 || high * 0.01;
  return [Math.max(0, low - margin), high + margin];
}

// No step is below `finest`, or two ticks would get the same label.
function ticks([low, high], wanted, finest = 1) {
  const rough = Math.max((high - low) / wanted, finest);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((times) => unit * times >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

const priceTicks = (range, wanted) => ticks(range, wanted, range[1] < 1 ? 0.0001 : 0.01);

// Each value holds until the next. A null breaks the line.
function steps(points, end, x, y) {
  return points
    .map(([at, value], n) => {
      if (value === null) return "";
      const start = n && points[n - 1][1] !== null ? `V${y(value)}` : `M${x(at)},${y(value)}`;
      return `${start}H${x(points[n + 1]?.[0] ?? end)}`;
    })
    .join("");
}

const gridLine = (from, to, y, text) => [
  svg("path", { d: `M${from},${y}H${to}`, class: "grid" }),
  label(from - 6, y + 4, text, "", "end"),
];

// Labels at the ends of lines, moved apart where they would overlap.
function endLabels(x, wanted) {
  let last = -Infinity;
  return wanted
    .filter(Boolean)
    .sort((a, b) => a[0] - b[0])
    .map(([y, text, style]) => label(x, (last = Math.max(y + 4, last + 13)), text, style));
}

function auctionChart(auction, width) {
  const { noii, collars, cross } = auction ?? { noii: [], collars: [] };
  const prices = [...noii.map((m) => m[1]), ...collars.flatMap((c) => c.slice(1)), +cross?.price].filter(Boolean);
  if (!prices.length) return faint(auction ? "Nothing crosses yet." : "No auction has run.");
  const start = Math.min(auction.from, cross?.time ?? Infinity);
  const [left, right, end] = [56, width - 104, Math.max(auction.to, cross?.time ?? 0, start + 1)];
  const x = scale([start, end], [left, right]);
  const y = scale(padded(prices), [160, 6]);
  const most = Math.max(1, ...noii.flatMap((m) => [m[2], m[3]]));
  const size = scale([0, most], [228, 182]);
  const line = (points, toY, style) => svg("path", { d: steps(points, end, x, toY), class: style });
  const [, price, paired, imbalance, side] = noii.at(-1) ?? [];
  const [, lower, upper] = collars.at(-1) ?? [];
  return svg(
    "svg", { width, height: 248, role: "img", "aria-label": "The auction over time" },
    priceTicks(padded(prices), 6).map((tick) => gridLine(left, right, y(tick), dollars(tick))),
    collars.map(([at, low, high], n) =>
      svg("path", { d: `M${x(at)},${y(low)}H${x(collars[n + 1]?.[0] ?? end)}V${y(high)}H${x(at)}Z`, class: "band" })),
    [1, 2].map((column) => line(collars.map((c) => [c[0], c[column]]), y, "collar")),
    line(noii.map((m) => [m[0], m[1] || null]), y, "price"),
    cross && svg("circle", { cx: x(cross.time), cy: y(+cross.price), r: 5 }),
    endLabels(right + 9, [
      upper && [y(upper), `upper ${dollars(upper)}`, "collar"],
      lower && [y(lower), `lower ${dollars(lower)}`, "collar"],
      cross ? [y(+cross.price), `cross $${cross.price}`, "paired"] : price && [y(price), `ref. ${dollars(price)}`, "price"],
    ]),
    [0, most].map((shares) => gridLine(left, right, size(shares), count(shares))),
    line(noii.map((m) => [m[0], m[2]]), size, "paired"),
    ["buy", "sell"].map((each) => line(noii.map((m) => [m[0], m[4] === each ? m[3] : null]), size, each)),
    endLabels(right + 9, [
      noii.length && [size(paired), `${count(paired)} paired`, "paired"],
      imbalance && [size(imbalance), `${count(imbalance)} to ${side}`, side],
    ]),
    label(left, 245, timeOfDay(start)),
    label(right, 245, timeOfDay(end), "", "end"),
  );
}

function curvesChart({ demand, supply, cross }, width) {
  const prices = [...demand.points, ...supply.points].map((point) => point[0]);
  if (!prices.length) return faint("There are no limit orders.");
  const range = padded(cross ? [...prices, +cross.price] : prices);
  const most = Math.max(...[demand, supply].map((curve) => curve.points.at(-1)?.[1] ?? curve.base));
  const [left, right] = [48, width - 24];
  const x = scale(range, [left, right]);
  const y = scale([0, most * 1.1], [160, 22]);
  const curve = ({ base, points }, from, to, style) =>
    svg("path", { d: steps([[from, base], ...points], to, x, y), class: style });
  return svg(
    "svg", { width, height: 180, role: "img", "aria-label": "Supply and demand" },
    ticks([0, most * 1.1], 3).map((tick) => gridLine(left, right, y(tick), count(tick))),
    priceTicks(range, width / 110).map((tick) => label(x(tick), 176, dollars(tick), "", "middle")),
    curve(demand, range[1], range[0], "buy"),
    curve(supply, range[0], range[1], "sell"),
    cross && svg("circle", { cx: x(+cross.price), cy: y(cross.shares), r: 5 }),
    label(0, 11, "demand", "buy"),
    label(56, 11, "supply", "sell"),
    cross && label(right, 11, `● ${count(cross.shares)} at $${cross.price}`, "paired", "end"),
  );
}
