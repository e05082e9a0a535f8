"""Tables and particle snapshots in; `Measurements` and temperatures out."""
