// A certification adapter for broker.js. Each prompt is a line of JSON, and so is each reply.
const fs = require("node:fs");
const readline = require("node:readline");
const { setTimeout: sleep } = require("node:timers/promises");
const { Broker, MIDPOINT_PEG } = require("./broker.js");

const SIDES = { buy: "B", sell: "S", short: "T", short_exempt: "E" };
const TIMES_IN_FORCE = { day: "0", extended: "5", ioc: "3" };
const DISPLAYS = { visible: "Y", attributed: "A", hidden: "N" };
const CROSSES = { halt: "H", open: "O", close: "C" };
const MARKET_PRICE = 0x7fffffff;

const wirePrice = (price) => (price === "market" ? MARKET_PRICE : Math.round(price * 10000));
const inDollars = (price) => (price === undefined ? null : (price / 10000).toFixed(4));

const orders = new Map();
let broker;

const QUESTIONS = {
  open_shares: (order) => order.open,
  filled_shares: (order) => order.fills.reduce((sum, fill) => sum + fill.shares, 0),
  order_price: (order) => inDollars(order.price),
  fill_price: (order) => inDollars(order.fills.at(-1)?.price),
  position: (_, symbol) => broker.position(symbol),
};

const ACTIONS = {
  connect(prompt) {
    if (prompt.orders !== "ouch50") throw new Error("this client speaks only OUCH 5.0");
    const { host, ports, accounts } = JSON.parse(fs.readFileSync(process.env.HALTCROSS_ENDPOINTS));
    const addresses = [ports.ouch50, ports.ouch50_backup].map((port) => ({ host, port }));
    broker = new Broker(addresses, accounts[0]);
  },
  enter(prompt) {
    const order = broker.enter({
      ...prompt,
      side: SIDES[prompt.side],
      price: wirePrice(prompt.price),
      terms: TIMES_IN_FORCE[prompt.time_in_force] + DISPLAYS[prompt.display],
      cross: CROSSES[prompt.cross] ?? "N",
      options: prompt.peg ? MIDPOINT_PEG : "",
    });
    orders.set(prompt.order, order);
  },
  replace: ({ order, shares, price }) => broker.replace(orders.get(order), shares, wirePrice(price)),
  cancel: ({ order, shares }) => broker.cancel(orders.get(order), shares),
  modify: ({ order, side, shares }) => broker.modify(orders.get(order), SIDES[side], shares),
  mass_cancel: ({ symbol }) => broker.massCancel(symbol),
  replay: () => broker.session.replay(),
  logout: () => broker.session.logout(),
  ask: ({ question, order, symbol }) => QUESTIONS[question](orders.get(order), symbol),
};

// Waits a little for the message that a prompt depends on.
async function catchUp(number) {
  const deadline = Date.now() + 3000;
  const isBehind = () => !broker.isReady || broker.session.nextNumber <= number;
  while (isBehind() && Date.now() < deadline) await sleep(2);
}

async function main() {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const prompt = JSON.parse(line);
    const reply = { id: prompt.id };
    try {
      if (prompt.do !== "connect") await catchUp(prompt.after);
      reply.answer = ACTIONS[prompt.do](prompt);
    } catch (error) {
      reply.error = String(error);
    }
    console.log(JSON.stringify(reply));
  }
  process.exit();
}

main();
