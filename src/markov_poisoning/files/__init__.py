"""A user's file to values on a time axis, in four stages, and results back into files.

formats/   bytes to numbered rows of text
layout/    the block of data among them, its columns, and their names
cells/     what a cell holds, and numbers from it. The other stages ask it too
times/     the columns that tell the time, and the axis that they give
"""
