"""A whole store as one file, which either kind of database and every later release can take back."""
