"""Loggers' files as columns of times and numbers. Nothing here knows of heat.

`log.read_log` runs the stages: decode (decoding, workbook), find the table and its columns (layout, headings,
time_columns), cut out their cells (sheet), and parse them (numerals, fault_codes; clock, dates, zones).
`units` and `timeline` then convert.
"""
