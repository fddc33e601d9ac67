"""Choose an engine, split the runs, and collect them."""
