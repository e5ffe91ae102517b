"""The steps from a table's columns to a rule's variables. Each file holds one: how it is learnt, applied and stored."""
