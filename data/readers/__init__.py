"""Outside formats, one file each.

A reader turns a file into `Array`s by name and decides nothing. `discovery` and `formats` find a source's files and
their reader, `choice` picks the variables and the time axis, `assembly` makes trajectories of them, and `joining` makes
one data set. `data.sources` is the way in.
"""
