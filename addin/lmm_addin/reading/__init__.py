"""From cells to markets, trades and options. What cannot be read one way only is refused, by cell."""
