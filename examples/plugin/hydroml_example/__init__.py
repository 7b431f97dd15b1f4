"""A package that adds one candidate and one study to hydroml."""
