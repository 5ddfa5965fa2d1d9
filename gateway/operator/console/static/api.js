// The control API: the same commands as `haltcross ctl`.

const OUTCOME_MILLISECONDS = 10_000;
let outcomeTimer;

async function request(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...(token && { "X-Haltcross-Token": token }), ...options.headers };
  const response = await fetch(path, { ...options, headers, credentials: "omit" });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return body;
}

function tell(text, isGood) {
  Object.assign($("outcome"), { textContent: text, hidden: false, className: isGood ? "good" : "" });
  clearTimeout(outcomeTimer);
  if (isGood) outcomeTimer = setTimeout(() => ($("outcome").hidden = true), OUTCOME_MILLISECONDS);
}

async function send(command) {
  $("outcome").hidden = true;
  try {
    const reply = await request("/api/commands", { method: "POST", body: JSON.stringify(command) });
    if (reply.released === false) tell(`Not released: ${reply.reason}.`, false);
    else if (reply.released) tell(`Released: ${count(reply.shares)} shares at ${money(reply.price)}.`, true);
    else if (reply.order_id) tell(`House order ${reply.order_id}: ${count(reply.executed)} executed, ${count(reply.open)} open.`, true);
  } catch (error) {
    tell(`Refused: ${error.message}.`, false);
  }
  refreshSoon();
}
