"""The other ITCH readers with which `day` compares the capture commands."""

import sys
from pathlib import Path
from typing import NamedTuple

# `make bench` installs the compiled peers here. Beside itchfeed, itchcpp would replace its parser.
PEERS_FOLDER = Path(sys.prefix, "peers")


class Peer(NamedTuple):
    """A reader from PyPI. Its `work` reads the file `path`, and prints what it counted."""

    module: str
    title: str
    imports: str
    work: str
    counts_messages: bool = True  # Otherwise it counts books, of which it builds one.

    @property
    def is_installed(self) -> bool:
        return (PEERS_FOLDER / self.module).is_dir()

    @property
    def script(self) -> str:
        """A program that takes a file for the CPU time of its imports, a capture and a symbol."""
        lines = [
            "import pathlib, sys, time",
            "note, path, symbol = sys.argv[1:]",
            f"sys.path.append({str(PEERS_FOLDER)!r})",
            self.imports,
            "pathlib.Path(note).write_text(str(time.process_time()))",
            self.work,
        ]
        return "\n".join(lines)


ITCHFEED = Peer(
    "itch",
    "itchfeed",
    "import os; os.environ['ITCH_NO_CPP'] = '1'; from itch.parser import MessageParser",
    "print(sum(1 for _ in MessageParser().parse_file(open(path, 'rb'))))",
)
ITCH_BOOK = Peer(
    "itch_book",
    "itch-book building every book",
    "import datetime, itch_book",
    "feed = itch_book.open(path, date=datetime.date(2020, 1, 30))\n"
    "list(feed.batches(tables=()))\n"
    "print(feed.stats['messages'])",
)
ITCHCPP = Peer(
    "itchcpp",
    "itchcpp building one symbol's book",
    "from itchcpp.book import BookManager",
    "books = BookManager()\n"
    "books.track_symbol(symbol)\n"
    "books.process_stream(open(path, 'rb').read())\n"
    "print(books.book_count())",
    counts_messages=False,
)
