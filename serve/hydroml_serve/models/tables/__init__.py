"""From CSV and named columns to the inputs of a model: the one reading of the server and of hydroml."""
