"""The options of a job, each declared once. Importing them loads nothing heavy."""
