"""Runs whose time steps are stored apart, mostly in a file each.

`snapshots` reads such steps when they are asked for, and `blocks` makes one from the parts of a mesh. `numbering` and
`dated_names` order them by their names. `stacking` decides whether numbered arrays are steps or whole runs, and `fixed`
sets aside the columns that never change.
"""
