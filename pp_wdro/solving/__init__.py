"""From a net, samples and options to a solved dispatch."""
