"""One workbook for a reviewer, in which the arithmetic is live."""
