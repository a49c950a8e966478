"""Pictures. Matplotlib is imported only here."""
