"""Studies: grids of training runs, their summary, and the paper's experiments."""

from estimators.studies.tables import StudyResults, load_study

__all__ = ["StudyResults", "load_study"]
