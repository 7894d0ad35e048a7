"""From a table or arrays to a timeline of events."""
