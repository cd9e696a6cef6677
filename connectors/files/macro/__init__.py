"""Macro data as it is published: tables of vintages, FRED-MD and FRED-QD."""
