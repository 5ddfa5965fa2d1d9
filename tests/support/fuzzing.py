"""`haltcross fuzz`, run as a user runs it."""

import json
import sys

from haltcross.tools.fuzz.cases.catalogue import Catalogue
from support.needs import CHECKOUT
from support.process import haltcross

SUPPORT = CHECKOUT / "tests" / "support"
PYTHON = sys.executable, "-S"


def findings_in(folder):
    """Return the JSON of each finding in the folder, with the file's `path` added."""
    return [json.loads(path.read_text()) | {"path": path} for path in folder.glob("*.json")]


def fuzz(folder, role, *words):
    """Fuzz a "client" or a "gateway" with seed 1. Return the finished process and its findings."""
    result = haltcross("fuzz", role, "--seed", 1, "--report", folder, *words)
    return result, findings_in(folder)


def case_of(port, mutation, holding=b""):
    """Return the number of the first case of that mutation with a message of the type `holding`."""
    catalogue = Catalogue("client", 1)
    cases = map(catalogue.case, catalogue.numbers([port], (1, 1), ends=True))
    return next(
        case.number
        for case in cases
        if case.mutations == [mutation] and any(act.data.startswith(holding) for act in case.acts)
    )
