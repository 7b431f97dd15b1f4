"""From a unit's samples to events: the engine, and the live plant that is built on it."""
