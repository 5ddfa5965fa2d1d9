"""What a campaign reached, and what it never did."""

from collections.abc import Iterable, Sequence

from ...gateway.translation.describe import one_line
from ..certify.reports import counted
from .campaign import Campaign
from .cases.acts import CONTROL, Level
from .cases.catalogue import recipes
from .cases.control import KINDS
from .cases.script_builder import FAMILIES

FIELDS_SHOWN_MAX, OUTPUT_LINES = 8, 20


def _rest(missed: Iterable[str], between: str = ", ") -> str:
    text = between.join(sorted(missed))
    return f", never {text}" * bool(text)


def _port_line(campaign: Campaign, port: str, has_mutations: bool) -> str:
    reach = campaign.coverage
    sent = {code for each, code in reach.types if each == port}
    if port == CONTROL:
        kinds_sent = f"{len(sent)} of {len(KINDS)} commands, routes and tricks of HTTP"
        return f"{port}: {counted(reach.cases[port], 'case')}; {kinds_sent}"
    kinds = FAMILIES[campaign.role, port]
    line = f"{port}: {counted(reach.cases[port], 'case')}; types {''.join(sorted(sent)) or 'none'} "
    line += f"({len(sent)} of {len(kinds)}){_rest(kinds.keys() - sent, ' ')}"
    if not has_mutations:
        return line
    fields = {(port, code, name) for code, kind in kinds.items() for name in kind.__struct_fields__}
    missed = [f"{code}.{name}" for _, code, name in fields - reach.fields]
    line += f"; {len(fields) - len(missed)} of {len(fields)} fields"
    return line + _rest(missed, " ") * (len(missed) <= FIELDS_SHOWN_MAX)


def summary(
    campaign: Campaign, levels: tuple[Level, ...], unreached: Sequence[str], states: set[str]
) -> list[str]:
    """`levels` are those of the mutations, and `states` all that the cases could have reached."""
    reach, lines = campaign.coverage, list[str]()
    if reach.cases:
        lines += [_port_line(campaign, port, bool(levels)) for port in reach.cases]
        lines += [f"Ports never reached: {', '.join(unreached)}"] * bool(unreached)
        ports = [port for port in reach.cases if port != CONTROL]
        every = {x.name for port in ports for x in recipes(campaign.role, port, levels)}
        lines += [f"Kinds of mutation: {len(reach.mutations)} of {len(every)}"] * bool(every)
        lines += [f"States: {', '.join(sorted(reach.states)) or 'none'}"]
        lines += [f"States never reached: {', '.join(sorted(states - reach.states))}"] * bool(
            states - reach.states
        )
        answers = " ".join(sorted(campaign.answers)) or "nothing"
        lines += [f"It answered with: {answers}"] * bool(levels)
    lines += [f"Cases that never reached it: {reach.unplayed:,}"] * bool(reach.unplayed)
    lines += [text + f" ({count:,} times)" * (count > 1) for text, count in campaign.notes.items()]
    if campaign.output:
        lines += ["Its last output:", *(f"  {line}" for line in campaign.output[-OUTPUT_LINES:])]
    saved = {path.stem for path in campaign.folder.glob("*-????????.json")}
    if earlier := saved - {finding.name for finding in campaign.findings}:
        lines += [f"Findings of earlier runs, left in the folder: {len(earlier)}"]
    return [one_line(line) for line in (*lines, *_verdict(campaign))]


def _verdict(campaign: Campaign) -> list[str]:
    count, where = len(campaign.findings), f"The reports are in {campaign.folder}"
    if not (campaign.coverage.cases or count):
        return [f"The run ended early: {campaign.trouble}", f"Nothing was tested. {where}"]
    early = [f"The run ended early: {campaign.trouble}"] * bool(campaign.trouble)
    return [*early, f"Findings: {count or 'none' + ' so far' * bool(early)}. {where}"]
