// A form for each command, made from the API's own description of it.

const TITLES = {
  quote: "Begin quoting", pause: "LULD pause", order: "House order", cancel: "Cancel house order", bands: "Set bands",
  unhold: "Release hold", operational_resume: "End operational halt", replace: "Replace house order",
  away_quote: "Set other markets' quote", reg_sho: "Set price test",
};
// Optional arguments that are worth showing without a click
const IN_SIGHT = ["upper", "lower", "lower_band", "upper_band", "account", "port", "line", "loss", "how", "bid", "ask", "state", "previous_close"];
let commands = null;

const words = (name) => name.replaceAll("_", " ");
const title = (name) => TITLES[name] ?? name[0].toUpperCase() + words(name).slice(1);

function field({ name, required, choices, default: usual, takes }) {
  const options = [...(required || usual !== null ? [] : [""]), ...(choices ?? [])];
  const input = choices
    ? el("select", { name }, options.map((choice) => el("option", choice === usual ? { selected: "" } : {}, choice)))
    : el("input", { name, placeholder: usual ?? "", title: takes, autocomplete: "off" });
  return el("label", {}, words(name), input);
}

function moveForm(name, given = {}) {
  const { summary, arguments: all } = commands[name];
  const open = all.filter((argument) => !(argument.name in given));
  const isShown = (argument) => argument.required || IN_SIGHT.includes(argument.name);
  const more = open.filter((argument) => !isShown(argument));
  const form = el(
    "form", { class: "move", "data-command": name },
    el("button", { title: summary }, title(name)),
    open.filter(isShown).map(field),
    more.length > 0 && el("details", {}, el("summary", {}, "options"), el("div", { class: "row" }, more.map(field))),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    const typed = [...new FormData(form)].map(([key, value]) => [key, value.trim()]).filter(([, value]) => value);
    const taken = Object.entries(given).filter(([key]) => all.some((argument) => argument.name === key));
    send({ command: name, ...Object.fromEntries(taken), ...Object.fromEntries(typed) });
  };
  return form;
}

// A form that is still allowed keeps what has been typed into it.
function drawMoves(node, names, given = {}) {
  const subject = JSON.stringify(given);
  if (node.dataset.subject !== subject) node.replaceChildren();
  node.dataset.subject = subject;
  for (const form of [...node.children]) if (!names.includes(form.dataset.command)) form.remove();
  names.forEach((name, n) => {
    if (node.children[n]?.dataset.command !== name) node.insertBefore(moveForm(name, given), node.children[n] ?? null);
  });
}
