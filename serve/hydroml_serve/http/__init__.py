"""The HTTP application: routes, protocols and limits."""
