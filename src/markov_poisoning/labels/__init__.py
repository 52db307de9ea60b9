"""This package models and fits poisoned sequences of labels, which it holds as integer codes."""
