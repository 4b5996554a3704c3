"""From the arrays that a reader found to one data set.

`choice` picks the variables, and `axes` the axes of time and of runs. `runs` makes trajectories of them, with the help
of `reshaping`. `timing` brings them to even steps, `joining` gathers several sources, and `recorded` sets tables beside
them. `survey` tells the user what was read.
"""
