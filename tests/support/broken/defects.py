"""Ways to put one thing wrong in the reference client."""

BROKEN = {}


def caught_by(cases):
    def register(defect):
        BROKEN[defect.__name__] = defect, cases.split()
        return defect

    return register


def wrap(owner, name, wrapper):
    """`wrapper` gets the true method first."""
    true = getattr(owner, name)
    setattr(owner, name, lambda *arguments: wrapper(true, *arguments))


def on_replies(client, letters, change):
    """`change` returns what the client should see instead, if anything."""
    for half in (client.entry, client.feed):
        wrap(
            half, "apply", lambda true, m: (m := change(m) if m.type in letters else m) and true(m)
        )


def on_logins(client, change):
    for link in (client.entry.soup, client.feed.soup):
        wrap(link, "login", lambda true, link=link: change(true()) if link.session else true())


def on_connections(client, change):
    for link in (client.entry.soup, client.feed.soup):
        wrap(link, "_follow", lambda true, connection: change(connection) or true(connection))


def on_requests(client, change):
    wrap(client.entry, "_send", lambda true, request: true(change(request)))


def order_of(client, m):
    return client.entry.blotter.orders[str(getattr(m, "token", None) or m.user_ref_num)]
