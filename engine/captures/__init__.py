"""A recorded day played into the live market, so that live orders can trade among its own."""
