"""Results in, pictures out. Each function draws on a bare Matplotlib Figure, so none needs a screen or pyplot."""
