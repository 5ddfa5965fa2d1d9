// Who is connected, how they behave, and what they say.

function drawSessions({ connections, conduct, tail }) {
  draw($("connections"), connections, () =>
    table(
      ["Account", "Port", "From", "Sent through", "Stream is at"],
      connections.map((each) => [each.username || "not logged in", each.port, each.peer, each.sent, each.last]),
      "Nobody is connected.",
    ));
  draw($("conduct"), conduct, () =>
    table(["Who", "Lapse", ""], conduct.map((each) => [each.who, words(each.lapse), each.text]), "None.", "wraps"));
  draw($("tail"), tail, () =>
    table(
      ["Market time", "Who", "", "Message"],
      tail.map((each) => [each.time, each.who, each.sequence ? `out ${each.sequence}` : el("b", {}, "in"), each.text]),
      "No message matches.",
      "wraps",
    ));
}
