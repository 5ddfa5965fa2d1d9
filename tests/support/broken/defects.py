"""Helpers that patch one defect into an instance of the reference client."""

from functools import partial

BROKEN = {}  # By a defect's name: the function that plants it, and the cases that must catch it


def caught_by(cases):
    """Register a defect, with the space-separated names of the cases that must catch it."""

    def register(defect):
        BROKEN[defect.__name__] = defect, cases.split()
        return defect

    return register


def wrap(owner, name, wrapper):
    """Replace one object's method with `wrapper`, whose first argument is the original method."""
    original = getattr(owner, name)
    setattr(owner, name, lambda *arguments: wrapper(original, *arguments))


def sessions_of(client):
    """Return the client's SoupBinTCP sessions: that of its order port, and that of its feed."""
    return client.entry.soup, client.feed.soup


def on_replies(client, letters, change):
    """Show the client `change(message)` for each OUCH or ITCH message of these types.

    If `change` returns None, the client sees nothing.
    """

    def apply(original, message):
        if message.type in letters:
            message = change(message)
        if message:
            original(message)

    wrap(client.entry, "apply", apply)
    wrap(client.feed, "apply", apply)


def on_logins(client, change):
    """Have the client send `change(login_request)` whenever it logs in to a session again."""

    def login(session, original):
        return change(original()) if session.session else original()

    for session in sessions_of(client):
        wrap(session, "login", partial(login, session))


def on_connections(client, change):
    """Call `change(connection)` as soon as each of the client's connections has logged in."""

    def follow(original, connection):
        change(connection)
        return original(connection)

    for session in sessions_of(client):
        wrap(session, "_follow", follow)


def on_requests(client, change):
    """Have the client send `change(request)` in place of each OUCH request."""
    wrap(client.entry, "_send", lambda original, request: original(change(request)))


def order_of(client, reply):
    """Return the client's order that an OUCH reply is about."""
    name = getattr(reply, "token", None) or reply.user_ref_num
    return client.entry.blotter.orders[str(name)]


def open_orders_when_sent(client):
    """Have the client count an order as open as soon as it is sent."""

    def enter(original, terms):
        order = original(terms)
        order.open = terms.shares
        return order

    wrap(client.entry, "enter", enter)
