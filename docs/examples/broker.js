// A small OUCH 5.0 client, which stands in for yours. Prices are integers in $0.0001.
const net = require("node:net");

// For each type of reply, the types of request that it answers
const ANSWERS = { A: "O", U: "UXM", J: "OUC", X: "C", P: "X", I: "X", C: "X", M: "M" };
const MIDPOINT_PEG = "\x02\x06M"; // An option: its length, the tag of PriceType, and the value

const integer = (value, bytes) => Buffer.from(value.toString(16).padStart(2 * bytes, "0"), "hex");
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part, "latin1")));
// The end of an Enter or a Replace: a blank ClOrdID, and the appendage
const tail = (order) => join(" ".repeat(14), integer(order.options.length, 2), order.options);

// A SoupBinTCP session that comes back after a drop, and gives each message once
class Session {
  name = "";
  wantedName = "";
  nextNumber = 1;
  pause = 50;

  constructor(addresses, account, listener) {
    Object.assign(this, { addresses, account, listener });
    this.connect();
  }

  connect() {
    const line = (this.line = net.connect(this.addresses[0]));
    const first = this.wantedName && !this.isReplaying ? this.nextNumber : 1;
    const { username, password } = this.account;
    const wanted = this.wantedName.padStart(10) + String(first).padStart(20);
    this.write(join("L", username.padEnd(6), password.padEnd(10), wanted));
    const heartbeats = setInterval(() => this.send(join("R")), 500);
    const silence = setTimeout(() => line.destroy(), 5000);
    let data = Buffer.alloc(0);
    line.on("data", (more) => {
      silence.refresh();
      data = Buffer.concat([data, more]);
      while (data.length >= 2 && data.length >= 2 + data.readUInt16BE()) {
        const end = 2 + data.readUInt16BE();
        this.handle(data.toString("latin1", 2, 3), data.subarray(3, end));
        data = data.subarray(end);
      }
    });
    line.on("error", () => {}); // "close" follows.
    line.on("close", () => {
      clearInterval(heartbeats);
      clearTimeout(silence);
      if (!this.isLoggedIn) this.addresses.push(this.addresses.shift()); // Try the backup.
      this.isLoggedIn = false;
      if (!this.isDone) setTimeout(() => this.connect(), this.pause);
      this.pause = Math.min(2 * this.pause, 1000);
    });
  }

  handle(kind, body) {
    if (kind === "A") {
      const name = body.toString("latin1", 0, 10);
      const isNew = name !== this.name;
      Object.assign(this, { name, wantedName: name, isLoggedIn: true, isReplaying: false });
      this.incomingNumber = Number(body.toString("latin1", 10));
      if (isNew) this.nextNumber = 1;
      this.listener.loggedIn(isNew);
    } else if (kind === "S") {
      this.incomingNumber += 1;
      if (this.incomingNumber <= this.nextNumber) return; // It is a replay of one that we have had.
      Object.assign(this, { nextNumber: this.incomingNumber, pause: 50 });
      this.listener.receive(body);
    } else if (kind === "J" || kind === "Z") {
      if (body.toString() !== "A") this.wantedName = ""; // Join whichever session is current.
      this.line.destroy();
    }
  }

  write(packet) {
    this.line.write(join(integer(packet.length, 2), packet));
  }

  // Sends a packet, or drops it if we are not logged in.
  send(packet) {
    if (this.isLoggedIn) this.write(packet);
  }

  replay() {
    this.isReplaying = true;
    this.line.destroy();
  }

  logout() {
    this.isDone = true;
    this.send(join("O"));
  }
}

class Broker {
  orders = new Map(); // Under every UserRefNum that each has had
  positions = new Map();
  unanswered = new Map();
  lastNumber = 0;

  constructor(addresses, account) {
    this.session = new Session(addresses, account, this);
  }

  // `terms` are the time in force and the display, which a replace must repeat.
  enter({ side, shares, symbol, price, terms, cross, options }) {
    const number = ++this.lastNumber;
    const order = { number, side, symbol, price, terms, options, open: 0, fills: [] };
    this.orders.set(number, order);
    const head = [integer(number, 4), side, integer(shares, 4), symbol.padEnd(8)];
    this.request("O", number, ...head, integer(price, 8), terms, "AN", cross, tail(order));
    return order;
  }

  replace(order, shares, price) {
    const number = ++this.lastNumber;
    const head = [order.number, number, shares].map((value) => integer(value, 4));
    this.request("U", number, ...head, integer(price, 8), order.terms, "N", tail(order));
  }

  cancel(order, shares) {
    this.request("X", order.number, integer(order.number, 4), integer(shares, 4));
  }

  modify(order, side, shares) {
    this.request("M", order.number, integer(order.number, 4), side, integer(shares, 4));
  }

  massCancel(symbol) {
    const number = ++this.lastNumber;
    this.request("C", number, integer(number, 4), "    ", symbol.padEnd(8), integer(0, 2));
  }

  request(kind, number, ...fields) {
    const packet = join("U", kind, ...fields);
    this.unanswered.set(kind + number, packet);
    this.session.send(packet);
  }

  loggedIn(isNewSession) {
    if (isNewSession) {
      for (const map of [this.orders, this.positions, this.unanswered]) map.clear();
      this.isReady = false;
    }
    // Send these again. The exchange drops any that it already has.
    for (const packet of this.unanswered.values()) this.session.send(packet);
    // An earlier run may have used some numbers today.
    if (!this.isReady) this.session.send(join("UQ"));
  }

  receive(message) {
    const kind = message.toString("latin1", 0, 1);
    if (!"AUCDEBJPITMXQ".includes(kind)) return;
    const number = message.readUInt32BE(9);
    let body = message.subarray(13);
    if (kind === "Q") {
      Object.assign(this, { lastNumber: Math.max(this.lastNumber, number - 1), isReady: true });
      return;
    }
    if (kind === "A" && !this.orders.has(number)) {
      const text = body.toString("latin1"); // It is an order of an earlier run.
      this.orders.set(number, { number, side: text[0], symbol: text.slice(5, 13).trim(), fills: [] });
    }
    const order = this.orders.get(number);
    if (order && kind === "U") {
      order.number = body.readUInt32BE();
      this.orders.set(order.number, order);
      body = body.subarray(4);
    }
    if (order) this.apply(order, kind, body);
    const isDone = order && !order.open; // Then every request about it counts as answered.
    const answeredKinds = isDone ? "OUCXM" : ANSWERS[kind];
    for (const answered of answeredKinds ?? "") {
      this.unanswered.delete(answered + number);
      if (kind === "U") this.unanswered.delete(answered + order?.number);
    }
  }

  // `body` is what follows the UserRefNum.
  apply(order, kind, body) {
    const priceAt = (offset) => Number(body.readBigUInt64BE(offset));
    if (kind === "A" || kind === "U") {
      order.price = priceAt(13);
      order.open = body.toString("latin1", 34, 35) === "D" ? 0 : body.readUInt32BE(1);
    } else if (kind === "E") {
      // A match number needs all of its 64 bits, which a Number does not have.
      const fill = { shares: body.readUInt32BE(), price: priceAt(4), match: body.readBigUInt64BE(13) };
      order.open -= fill.shares;
      order.fills.push(fill);
      this.addToPosition(order, fill.shares);
    } else if (kind === "B") {
      const isBroken = (fill) => fill.match === body.readBigUInt64BE();
      for (const fill of order.fills.filter(isBroken)) this.addToPosition(order, -fill.shares);
      order.fills = order.fills.filter((fill) => !isBroken(fill));
    } else if (kind === "C" || kind === "D") {
      order.open -= body.readUInt32BE();
    } else if (kind === "M") {
      Object.assign(order, { side: body.toString("latin1", 0, 1), open: body.readUInt32BE(1) });
    } else if (kind === "T") {
      order.price = priceAt(0);
    }
  }

  addToPosition({ symbol, side }, shares) {
    this.positions.set(symbol, this.position(symbol) + (side === "B" ? shares : -shares));
  }

  position(symbol) {
    return this.positions.get(symbol) ?? 0;
  }
}

module.exports = { Broker, MIDPOINT_PEG };
