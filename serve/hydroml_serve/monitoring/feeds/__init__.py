"""Links to the plant's control system. They only read, and they need the extra `feeds`."""
