"""From a filling to cells of the wanted size and a good shape. `driver.refine` runs the stages."""
