// A form for each command, made from the API's own description of it.

const TITLES = {
  quote: "Begin quoting", pause: "LULD pause", order: "House order", cancel: "Cancel house order", bands: "Set bands",
  unhold: "Release hold", operational_resume: "End operational halt", replace: "Replace house order",
  away_quote: "Set other markets' quote", reg_sho: "Set price test",
};
// Optional arguments that are worth showing without a click
const ALWAYS_SHOWN = ["upper", "lower", "lower_band", "upper_band", "account", "port", "line", "loss", "how", "bid", "ask", "state", "previous_close"];
let commands = null; // Each command's description by its name, once it has been fetched

const withSpaces = (name) => name.replaceAll("_", " ");
const title = (name) => TITLES[name] ?? name[0].toUpperCase() + withSpaces(name).slice(1);

// Return the labelled input for one argument: a list if it has choices, or else a text box.
function argumentField({ name, required, choices, default: defaultValue, takes }) {
  let input;
  if (choices) {
    const mayBeBlank = !required && defaultValue === null;
    const values = mayBeBlank ? ["", ...choices] : choices;
    const options = values.map((value) => el("option", value === defaultValue ? { selected: "" } : {}, value));
    input = el("select", { name }, options);
  } else {
    input = el("input", { name, placeholder: defaultValue ?? "", title: takes, autocomplete: "off" });
  }
  return el("label", {}, withSpaces(name), input);
}

// Return the form that sends a command. The arguments in `given`, such as the symbol, get no field.
function commandForm(name, given = {}) {
  const { summary, arguments: allArguments } = commands[name];
  const toAsk = allArguments.filter((argument) => !(argument.name in given));
  const isShown = (argument) => argument.required || ALWAYS_SHOWN.includes(argument.name);
  const folded = toAsk.filter((argument) => !isShown(argument));
  const form = el(
    "form", { class: "command", "data-command": name },
    el("button", { title: summary }, title(name)),
    toAsk.filter(isShown).map(argumentField),
    folded.length > 0 && el("details", {}, el("summary", {}, "options"), el("div", { class: "row" }, folded.map(argumentField))),
  );
  form.onsubmit = (event) => {
    event.preventDefault();
    const typed = [...new FormData(form)].map(([key, value]) => [key, value.trim()]).filter(([, value]) => value);
    const givenArguments = Object.entries(given).filter(([key]) => allArguments.some((argument) => argument.name === key));
    sendCommand({ command: name, ...Object.fromEntries(givenArguments), ...Object.fromEntries(typed) });
  };
  return form;
}

// Make a node hold one form for each named command, in order.
// A form that stays keeps what has been typed into it, unless `given` has changed.
function drawCommandForms(node, names, given = {}) {
  const givenJson = JSON.stringify(given);
  if (node.dataset.givenJson !== givenJson) node.replaceChildren();
  node.dataset.givenJson = givenJson;
  for (const form of [...node.children]) {
    if (!names.includes(form.dataset.command)) form.remove();
  }
  names.forEach((name, n) => {
    if (node.children[n]?.dataset.command !== name) node.insertBefore(commandForm(name, given), node.children[n] ?? null);
  });
}
