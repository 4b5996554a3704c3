"""VTK's formats through Kitware's own library: `files` opens them, `datasets` takes out their meshes and values, and
`lists` reads the `.pvd` and `.series` files that put them in order.
"""
