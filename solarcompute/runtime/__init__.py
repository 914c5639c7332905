"""Running tasks, on Ray or in this process. Only this package imports Ray, and only once it is needed."""
