"""Workbooks. calamine reads the values; a survey of each format first finds what calamine does not tell."""
