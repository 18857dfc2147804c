"""How large a logger's file may be. Each limit is far above real use, and lets a stray file be refused at once."""

SHEET_BYTES = 250_000_000  # of a text file, and of a workbook when unpacked
SHEET_ROWS = 5_000_000
SHEET_COLUMNS = 1_000
SHEET_PREAMBLE = 500  # lines above the header
SHEET_CELLS = 15_000_000  # in the columns that are used
WORKBOOK_MEMORY = 750_000_000  # bytes
WORKBOOK_SECONDS = 300
