"""The files of Stata, SPSS and R."""
