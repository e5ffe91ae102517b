"""A model as one SELECT. SQLGlot quotes all names and text, and spells each dialect."""
