"""Reading fields from outside formats. `data.sources` is the way in.

A source passes through these stages:

1. `discovery` finds its files and their format, and `opening` hands them to that format's reader in `formats/`.
2. The reader returns `contents`: arrays that are not read yet, with what the file says about them. Readers share
   `conventions/`, which interprets metadata, and `series/`, which stacks steps that are stored apart.
3. `assembly/` chooses the variables and the time axis, and makes evenly spaced trajectories of them.

`views` and `parts` rearrange and cut trajectories without reading them.
"""
