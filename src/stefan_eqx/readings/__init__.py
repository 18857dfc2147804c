"""Loggers' files as columns of times and numbers. Nothing here knows of heat.

`log.read_log` runs the stages: decode (decoding, workbook), find the table (layout, headings), cut it into cells
(sheet), and parse them (numerals, fault_codes; clock, dates, zones). `units` and `timeline` then convert.
"""
