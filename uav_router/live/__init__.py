"""The swarm as one node sees it in flight: a page for a browser, and metrics."""
