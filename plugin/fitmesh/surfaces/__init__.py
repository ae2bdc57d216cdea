"""C1 cubics on triangles and C2 bicubics on rectangles."""
