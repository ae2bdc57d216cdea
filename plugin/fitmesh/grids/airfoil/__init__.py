"""C- and O-grids around one body: its section, the control net marched from it, and the nodes."""
