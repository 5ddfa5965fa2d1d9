"""`haltcross fuzz`, run as a user runs it."""

import json
import sys

from haltcross.tools.fuzz.cases.catalogue import Catalogue
from support.needs import CHECKOUT
from support.process import haltcross

SUPPORT = CHECKOUT / "tests" / "support"
PYTHON = sys.executable, "-S"


def findings_in(folder):
    return [json.loads(path.read_text()) | {"path": path} for path in folder.glob("*.json")]


def fuzz(folder, *words):
    side, *rest = words
    result = haltcross("fuzz", side, "--seed", 1, "--report", folder, *rest)
    return result, findings_in(folder)


def case_of(port, mutation, holding=b""):
    """The number of the first case of that kind, and with a message of that type."""
    catalogue = Catalogue("client", 1)
    cases = map(catalogue.case, catalogue.numbers([port], (1, 1), ends=True))
    return next(
        case.number
        for case in cases
        if case.mutations == [mutation] and any(act.data.startswith(holding) for act in case.acts)
    )
