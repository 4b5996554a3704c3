"""The two tools that every fit shares: one ridge solver, and one test of whether a gain is real."""
