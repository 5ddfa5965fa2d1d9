// Draws the clock, the list of symbols, and the tab of market-wide commands and faults.

const SPEEDS = [1, 5, 10, 60, 300];
const PHASES = {
  night: "closed", start: "before system hours", pre_market: "pre-market", market: "market hours",
  post_market: "after hours", closed: "closed", end: "closed",
};
const stateBadge = (state) => el("span", { class: `state ${state}` }, state);
const formatCountdown = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
let runningSpeed = 1; // The speed to go back to after a pause

// Draw the header: the time, the phase and the clock's controls, and the warning of a bug.
// Also remember the speed, for "Run clock" to restore. A speed of 0 means paused.
function drawClock({ time, phase, speed, next_event: next, internal_errors: bugs }) {
  Object.assign($("bugs"), { hidden: !bugs, textContent: "A request has met a bug in haltcross, and may be half done. The log has the details." });
  if (speed) runningSpeed = speed;
  $("clock").textContent = time;
  $("phase").textContent = `Eastern, ${PHASES[phase]}${speed ? "" : ", clock paused"}`;
  $("run").textContent = speed ? "Pause clock" : "Run clock";
  $("run").onclick = () => sendCommand({ command: "speed", speed: speed ? 0 : runningSpeed });
  draw($("speed"), runningSpeed, () =>
    [...new Set([...SPEEDS, runningSpeed])]
      .sort((a, b) => a - b)
      .map((value) => el("option", value === runningSpeed ? { value, selected: "" } : { value }, `${value}×`)));
  $("skip").disabled = !next;
  $("skip").textContent = next ? `Skip to ${next.time.slice(0, 8)}` : "Nothing more today";
  $("skip").title = next ? `The next event: ${next.what}` : "";
  $("skip").onclick = () => sendCommand({ command: "advance", to: next.time });
}

// Draw the list of symbols, each with its state, and its countdown or last price.
function drawSymbols({ symbols, found }, chosen) {
  const list = $("symbols");
  draw(list, symbols.map((row) => row.symbol), (names) =>
    names.map((name) => el("a", { href: `#${encodeURIComponent(name)}` }, el("b", {}, name), el("span", {}), el("span", {}))));
  symbols.forEach((row, n) => {
    const link = list.children[n];
    link.className = row.symbol === chosen ? "chosen" : "";
    draw(link.children[1], row.state, stateBadge);
    draw(link.children[2], row.countdown ? formatCountdown(row.countdown) : (row.last ?? ""), (text) => text);
  });
  let note = "";
  if (found === 0) note = "No such symbol.";
  else if (found > symbols.length) note = `${symbols.length} of ${formatCount(found)}; type to narrow`;
  $("found").textContent = note;
}

function breakerButtons(levels) {
  if (!levels.length) return faint("No level can trip now.");
  return levels.map((level) => {
    const button = el("button", {}, `Trip level ${level}`);
    button.onclick = () => sendCommand({ command: "breaker", level });
    return button;
  });
}

// Draw the tab "Market and faults".
function drawMarket({ market, faults }) {
  draw($("breakers"), market.breaker_levels, breakerButtons);
  drawCommandForms($("market-commands"), ["add_symbol", "break_trade"]);
  draw($("faults"), faults, () => (faults.length ? faults.map((fault) => el("p", {}, fault)) : faint("None.")));
  drawCommandForms($("fault-commands"), Object.keys(commands).filter((name) => commands[name].is_fault));
}
