"""Tools that read a data folder's journal."""
