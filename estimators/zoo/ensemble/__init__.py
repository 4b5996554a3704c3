"""The ensemble filter as a candidate: how it is built, tuned and given its monitor."""
