"""The colours, number formats and places that every template keeps to."""

HEADER_ROW, RESULT_COLUMN = 3, 3
LAST_ROW, GRID_WIDTH = 2500, 250  # how far formats and charts reach
INK, BLUE, RED, GREEN, GREY, PALE = "#1F3552", "#2F6DB5", "#C8503C", "#2E7D4F", "#6B7686", "#DDE5F0"
RATE, AMOUNT, PERCENT_VOL, BP_VOL, DATE = "0.000%", "#,##0;-#,##0;0", '0.00"%"', '0.0" bp"', "yyyy-mm-dd"
MILLIONS = '#,##0,,"m"'
Column = tuple[float, str]  # width, and number format or "" for text
TERM: Column = (8, "")
MONEY: Column = (14, AMOUNT)
