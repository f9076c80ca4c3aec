"""One module per dataset. Each turns its own layout into a `Catalog`."""
