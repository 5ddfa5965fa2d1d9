// Asks for the next frame only once the last is drawn, so a slow browser sees fewer of them.

const FRAME_MILLISECONDS = 300;
const isFirmsPage = location.pathname === "/indicator";
let view = isFirmsPage ? "indicator" : "symbol";
let isStale = false;
let wake = () => {};

function refreshSoon() {
  isStale = true;
  wake();
}

async function refresh() {
  // First, since it needs no token.
  if (view === "indicator") await refreshIndicator(decodeURIComponent(location.hash.slice(1)));
  if (isFirmsPage) return;
  commands ??= await request("/api/commands");
  const wanted = { view, symbol: decodeURIComponent(location.hash.slice(1)), search: $("search").value, filter: $("filter").value };
  const frame = await request(`/api/console?${new URLSearchParams(wanted)}`);
  if (frame.chosen && !location.hash) history.replaceState(null, "", `#${encodeURIComponent(frame.chosen)}`);
  drawClock(frame.market);
  drawSymbols(frame.market, frame.chosen);
  if (frame.symbol) drawSymbol(frame.symbol);
  if (frame.sessions) drawSessions(frame.sessions);
  if (frame.faults) drawMarket(frame);
}

function show(name) {
  view = name;
  for (const tab of document.querySelectorAll("nav button")) {
    tab.className = tab.dataset.view === name ? "chosen" : "";
    $(`${tab.dataset.view}-view`).hidden = tab.dataset.view !== name;
  }
  refreshSoon();
}

function onSubmit(id, action) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    action();
    refreshSoon();
  };
}

for (const tab of document.querySelectorAll("nav button")) tab.onclick = () => show(tab.dataset.view);
$("search").oninput = $("filter").oninput = refreshSoon;
$("speed").onchange = () => send({ command: "speed", speed: $("speed").value });
$("outcome").onclick = () => ($("outcome").hidden = true);
window.onhashchange = () => show(view === "indicator" ? view : "symbol");
onSubmit("token-form", () => sessionStorage.setItem("token", $("token").value.replace(/[^!-~]/g, "")));
onSubmit("indicator-login", () => {
  const pair = new TextEncoder().encode(`${$("username").value}:${$("password").value}`);
  indicatorLogin = { basic: btoa(String.fromCharCode(...pair)), block: $("block").value };
});
document.body.className = isFirmsPage ? "firm" : "";
show(view);

for (;;) {
  isStale = false;
  let needsToken = false;
  try {
    if (!document.hidden) await refresh();
    $("offline").hidden = true;
  } catch (error) {
    needsToken = error.status === 401;
    Object.assign($("offline"), { hidden: needsToken, textContent: `What is shown is out of date: ${error.message}` });
  }
  $("token-form").hidden = !needsToken;
  if (isStale) continue;
  await new Promise((resolve) => {
    wake = resolve;
    if (!needsToken || view === "indicator") setTimeout(resolve, FRAME_MILLISECONDS);
  });
}
