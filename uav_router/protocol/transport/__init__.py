"""End to end: flows and their order, messages, repair and receipts."""
