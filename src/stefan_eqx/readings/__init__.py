"""This package reads loggers' files as columns of times and numbers. It knows nothing of heat.

`log.read_log` is the entry point, and runs four stages:

1. `decoding` turns a text file or a workbook into text, and `sheet` splits that into cells.
   `labview` writes in the times that such a file leaves out.
2. `table_layout` finds the table in a sheet, and `columns` tells which column a name means.
3. `numerals` parses the columns of numbers, and `units` finds their units.
4. `clock_times` parses a column of dates and times of day, with `time_zones` and
   `typical_year`.

`timeline` then puts several logs on one axis of time.
"""
