"""The data sets of SAS, SPSS and Stata."""
