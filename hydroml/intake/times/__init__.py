"""Time stamps as they are written, and one unbroken axis of time."""
