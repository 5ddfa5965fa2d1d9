// The tabs, and the loop that polls the exchange. It asks again only once the last reply is drawn,
// so a slow browser sees fewer updates.

const POLL_MILLISECONDS = 300;
const isFirmsPage = location.pathname === "/indicator";
let view = isFirmsPage ? "indicator" : "symbol";
let isStale = false; // Something has changed since the latest poll began.
let endSleep = () => {};

// Poll again without the usual pause.
function refreshSoon() {
  isStale = true;
  endSleep();
}

// Fetch what the open tab shows, and draw it. If the URL names no symbol, put the server's choice there.
async function refresh() {
  // The indicator comes first, since it needs no token.
  if (view === "indicator") await refreshIndicator(decodeURIComponent(location.hash.slice(1)));
  if (isFirmsPage) return;
  commands ??= await request("/api/commands");
  const query = { view, symbol: decodeURIComponent(location.hash.slice(1)), search: $("search").value, filter: $("filter").value };
  const reply = await request(`/api/console?${new URLSearchParams(query)}`);
  if (reply.chosen && !location.hash) history.replaceState(null, "", `#${encodeURIComponent(reply.chosen)}`);
  drawClock(reply.market);
  drawSymbols(reply.market, reply.chosen);
  if (reply.symbol) drawSymbol(reply.symbol);
  if (reply.sessions) drawSessions(reply.sessions);
  if (reply.faults) drawMarket(reply);
}

function showTab(name) {
  view = name;
  for (const tab of document.querySelectorAll("nav button")) {
    tab.className = tab.dataset.view === name ? "chosen" : "";
    $(`${tab.dataset.view}-view`).hidden = tab.dataset.view !== name;
  }
  refreshSoon();
}

// Make a form run `action` and refresh the page, in place of loading another.
function onSubmit(id, action) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    action();
    refreshSoon();
  };
}

for (const tab of document.querySelectorAll("nav button")) tab.onclick = () => showTab(tab.dataset.view);
$("search").oninput = $("filter").oninput = refreshSoon;
$("speed").onchange = () => sendCommand({ command: "speed", speed: $("speed").value });
$("outcome").onclick = () => ($("outcome").hidden = true);
window.onhashchange = () => showTab(view === "indicator" ? view : "symbol");
onSubmit("token-form", () => sessionStorage.setItem("token", $("token").value.replace(/[^!-~]/g, "")));
onSubmit("indicator-login", () => {
  const pair = new TextEncoder().encode(`${$("username").value}:${$("password").value}`);
  indicatorLogin = { basic: btoa(String.fromCharCode(...pair)), block: $("block").value };
});
document.body.className = isFirmsPage ? "firm" : "";
showTab(view);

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
    endSleep = resolve;
    if (!needsToken || view === "indicator") setTimeout(resolve, POLL_MILLISECONDS);
  });
}
