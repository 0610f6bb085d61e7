"""Scripts to read and to copy. Each imports only the package and the extras that it names."""
