"""What an array's metadata say about it, in whatever format it is stored.

`labelled` follows the CF conventions for arrays whose axes have names. `unlabelled` finds the axes of other arrays from
the vectors beside them. `packing` turns stored numbers into values.
"""
