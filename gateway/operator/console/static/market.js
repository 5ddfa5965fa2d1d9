// The clock, the list of symbols, and what is aimed at the whole market.

const SPEEDS = [1, 5, 10, 60, 300];
const PHASES = {
  night: "closed", start: "before system hours", pre_market: "pre-market", market: "market hours",
  post_market: "after hours", closed: "closed", end: "closed",
};
const badge = (state) => el("span", { class: `state ${state}` }, state);
const minutes = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
let runningSpeed = 1;

function drawClock({ time, phase, speed, next_event: next, internal_errors: bugs }) {
  Object.assign($("bugs"), { hidden: !bugs, textContent: "A request has met a bug in haltcross, and may be half done. The log has the details." });
  runningSpeed = speed || runningSpeed;
  $("clock").textContent = time;
  $("phase").textContent = `Eastern, ${PHASES[phase]}${speed ? "" : ", clock paused"}`;
  $("run").textContent = speed ? "Pause clock" : "Run clock";
  $("run").onclick = () => send({ command: "speed", speed: speed ? 0 : runningSpeed });
  draw($("speed"), runningSpeed, () =>
    [...new Set([...SPEEDS, runningSpeed])]
      .sort((a, b) => a - b)
      .map((value) => el("option", { value, ...(value === runningSpeed && { selected: "" }) }, `${value}×`)));
  $("skip").disabled = !next;
  $("skip").textContent = next ? `Skip to ${next.time.slice(0, 8)}` : "Nothing more today";
  $("skip").title = next ? `The next event: ${next.what}` : "";
  $("skip").onclick = () => send({ command: "advance", to: next.time });
}

function drawSymbols({ symbols, found }, chosen) {
  const list = $("symbols");
  draw(list, symbols.map((row) => row.symbol), (names) =>
    names.map((name) => el("a", { href: `#${encodeURIComponent(name)}` }, el("b", {}, name), el("span", {}), el("span", {}))));
  symbols.forEach((row, n) => {
    const link = list.children[n];
    link.className = row.symbol === chosen ? "chosen" : "";
    draw(link.children[1], row.state, badge);
    draw(link.children[2], row.countdown ? minutes(row.countdown) : (row.last ?? ""), (text) => text);
  });
  $("found").textContent = found > symbols.length ? `${symbols.length} of ${count(found)}; type to narrow` : found ? "" : "No such symbol.";
}

function drawMarket({ market, faults }) {
  draw($("breakers"), market.breaker_levels, (levels) =>
    levels.length
      ? levels.map((level) =>
          Object.assign(el("button", {}, `Trip level ${level}`), { onclick: () => send({ command: "breaker", level }) }))
      : faint("No level can trip now."));
  drawMoves($("market-moves"), ["add_symbol", "break_trade"]);
  draw($("faults"), faults, () => (faults.length ? faults.map((fault) => el("p", {}, fault)) : faint("None.")));
  drawMoves($("fault-moves"), Object.keys(commands).filter((name) => commands[name].is_fault));
}
