// Calls the control API, with the same commands as `haltcross ctl`.

const OUTCOME_MILLISECONDS = 10_000;
let outcomeTimer;

// Fetch JSON from the control port, with the token if one was given. An error has the HTTP `status`.
async function request(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers };
  if (token) headers["X-Haltcross-Token"] = token;
  const response = await fetch(path, { ...options, headers, credentials: "omit" });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return body;
}

// Show a command's outcome in the corner. Good news goes away by itself, and bad news stays.
function showOutcome(text, isGood) {
  Object.assign($("outcome"), { textContent: text, hidden: false, className: isGood ? "good" : "" });
  clearTimeout(outcomeTimer);
  if (isGood) outcomeTimer = setTimeout(() => ($("outcome").hidden = true), OUTCOME_MILLISECONDS);
}

// Post a command, show its outcome if it has one worth showing, and refresh the page.
async function sendCommand(command) {
  $("outcome").hidden = true;
  try {
    const reply = await request("/api/commands", { method: "POST", body: JSON.stringify(command) });
    if (reply.released === false) showOutcome(`Not released: ${reply.reason}.`, false);
    else if (reply.released) showOutcome(`Released: ${formatCount(reply.shares)} shares at ${formatMoney(reply.price)}.`, true);
    else if (reply.order_id) showOutcome(`House order ${reply.order_id}: ${formatCount(reply.executed)} executed, ${formatCount(reply.open)} open.`, true);
  } catch (error) {
    showOutcome(`Refused: ${error.message}.`, false);
  }
  refreshSoon();
}
