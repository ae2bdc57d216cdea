"""B-spline maps, their optimisation and their proof."""
