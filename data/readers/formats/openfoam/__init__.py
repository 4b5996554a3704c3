"""OpenFOAM cases: `case` reads their fields, and `polymesh` computes the cells of their meshes."""
