"""The summary at the end of a campaign: what its cases reached, and what they never did."""

from collections.abc import Sequence

from ...gateway.translation.describe import one_line
from ..certify.reports import counted
from .campaign import Campaign
from .cases.acts import Level
from .cases.catalogue import case_generators
from .cases.control import REQUEST_KINDS
from .cases.ports import CONTROL, message_classes

MISSED_FIELDS_SHOWN_MAX = 8
OUTPUT_LINES = 20


def summary(
    campaign: Campaign,
    levels: tuple[Level, ...],
    unreached_ports: Sequence[str],
    reachable_states: set[str],
) -> list[str]:
    """Return the summary's lines. `levels` is empty if only histories ran, and no mutations."""
    coverage = campaign.coverage
    lines = []
    if coverage.cases:
        lines += _coverage_lines(campaign, levels, unreached_ports, reachable_states)
    if coverage.unplayed_cases:
        lines.append(f"Cases that never reached it: {coverage.unplayed_cases:,}")
    for note, count in campaign.notes.items():
        lines.append(f"{note} ({count:,} times)" if count > 1 else note)
    if campaign.last_output:
        lines.append("Its last output:")
        lines += [f"  {line}" for line in campaign.last_output[-OUTPUT_LINES:]]
    saved_names = {path.stem for path in campaign.folder.glob("*-????????.json")}
    earlier_names = saved_names - {finding.name for finding in campaign.findings}
    if earlier_names:
        lines.append(f"Findings of earlier runs, left in the folder: {len(earlier_names)}")
    lines += _result_lines(campaign)
    return [one_line(line) for line in lines]


def _coverage_lines(
    campaign: Campaign,
    levels: tuple[Level, ...],
    unreached_ports: Sequence[str],
    reachable_states: set[str],
) -> list[str]:
    """Return the lines about the ports, mutations and states that were reached or missed."""
    coverage = campaign.coverage
    lines = [_port_line(campaign, port, has_mutations=bool(levels)) for port in coverage.cases]
    if unreached_ports:
        lines.append(f"Ports never reached: {', '.join(unreached_ports)}")
    all_mutations: set[str] = set()
    for port in coverage.cases.keys() - {CONTROL}:
        generators = case_generators(campaign.role, port, levels)
        all_mutations.update(generator.name for generator in generators)
    if all_mutations:
        lines.append(f"Kinds of mutation: {len(coverage.mutations)} of {len(all_mutations)}")
    lines.append(f"States: {', '.join(sorted(coverage.states)) or 'none'}")
    if missed_states := reachable_states - coverage.states:
        lines.append(f"States never reached: {', '.join(sorted(missed_states))}")
    if levels:
        lines.append(f"It answered with: {' '.join(sorted(campaign.received_types)) or 'nothing'}")
    return lines


def _port_line(campaign: Campaign, port: str, has_mutations: bool) -> str:
    """Return the line that counts one port's cases, message types and mutated fields."""
    coverage = campaign.coverage
    line = f"{port}: {counted(coverage.cases[port], 'case')}; "
    sent = {code for sent_on, code in coverage.types if sent_on == port}
    if port == CONTROL:
        return line + f"{len(sent)} of {len(REQUEST_KINDS)} commands, routes and tricks of HTTP"

    classes = message_classes(campaign.role, port)
    line += f"types {''.join(sorted(sent)) or 'none'} ({len(sent)} of {len(classes)})"
    if missed_types := classes.keys() - sent:
        line += f", never {' '.join(sorted(missed_types))}"
    if not has_mutations:
        return line

    fields = [(code, name) for code, kind in classes.items() for name in kind.__struct_fields__]
    missed = [
        f"{code}.{name}" for code, name in fields if (port, code, name) not in coverage.fields
    ]
    line += f"; {len(fields) - len(missed)} of {len(fields)} fields"
    if 0 < len(missed) <= MISSED_FIELDS_SHOWN_MAX:
        line += f", never {' '.join(sorted(missed))}"
    return line


def _result_lines(campaign: Campaign) -> list[str]:
    """Return the last lines: whether the run ended early, what it found, and where that is."""
    ended_early = f"The run ended early: {campaign.stop_reason}"
    reports = f"The reports are in {campaign.folder}"
    if not campaign.coverage.cases and not campaign.findings:
        return [ended_early, f"Nothing was tested. {reports}"]
    if campaign.stop_reason:
        return [ended_early, f"Findings: {len(campaign.findings) or 'none so far'}. {reports}"]
    return [f"Findings: {len(campaign.findings) or 'none'}. {reports}"]
