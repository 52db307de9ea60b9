"""This package reads a user's file as values on a time axis, and writes results back into files.

A file goes through four stages. `reader.py` chooses the column, and `reading.py` runs the stages.

1. `formats/` turns the file's bytes into a `Sheet`, which is numbered rows of text.
2. `layout/` finds the block of data among those rows, and names its columns.
3. `cells/` tells what a cell holds, and turns cells into numbers. The other stages use it too.
4. `times/` finds the columns that tell the time, and puts the values on an `Axis`.

`events.py` reads a log of labels. `writer.py` writes new CSV files, and `rewriting/` writes a
copy of the user's own file with columns added.

Most of the rules here are heuristics. Unless its comment gives a reason, a threshold is a
convention that suits the files in the tests.
"""
