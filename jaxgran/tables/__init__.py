"""Tables of measurements, and the headings, numbers and files that snapshots share."""
