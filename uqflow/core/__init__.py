"""What every subject shares: graphs, labelled results, and the contracts of a method."""
