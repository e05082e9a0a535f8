"""The event-driven gas: hard grains in a box, followed from one collision to the next."""
