// Draws the Sessions tab: the connections, the conduct warnings and the latest messages.

function drawSessions({ connections, conduct, tail }) {
  draw($("connections"), connections, () =>
    table(
      ["Account", "Port", "From", "Sent through", "Stream is at"],
      connections.map((row) => [row.username || "not logged in", row.port, row.peer, row.sent, row.last]),
      "Nobody is connected.",
    ));
  draw($("conduct"), conduct, () =>
    table(["Who", "Lapse", ""], conduct.map((row) => [row.who, withSpaces(row.lapse), row.text]), "None.", "wraps"));
  draw($("tail"), tail, () =>
    table(
      ["Market time", "Who", "", "Message"],
      tail.map((row) => [row.time, row.who, row.sequence ? `out ${row.sequence}` : el("b", {}, "in"), row.text]),
      "No message matches.",
      "wraps",
    ));
}
