"""Loggers' files as columns of times and numbers. Nothing here knows of heat."""
