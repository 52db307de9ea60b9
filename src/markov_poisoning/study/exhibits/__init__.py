"""This package makes a study's tables, figures and report."""
