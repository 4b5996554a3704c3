"""XDMF: an XML index of grids and times, whose values lie in HDF5 files, in binary files or in the index itself.

`document` resolves the index's includes and references, `items` reads values, and `grids` makes steps of them. VTK's
own reader is not used: it would open any file or address that an index names.
"""
