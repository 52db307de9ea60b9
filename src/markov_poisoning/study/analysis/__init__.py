"""This package turns a study's estimates into summaries, answers, limit theory and an audit."""
