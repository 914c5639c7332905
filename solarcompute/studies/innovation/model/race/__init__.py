"""The default solver, in which a firm tracks its place in the race and how concentrated the industry is."""
