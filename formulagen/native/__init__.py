"""Filters that run in C: building, caching and calling what `codegen.c` prints."""
