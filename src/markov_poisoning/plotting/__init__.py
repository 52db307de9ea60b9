"""This package holds the style that all figures share."""
