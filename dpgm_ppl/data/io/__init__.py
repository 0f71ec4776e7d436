"""Files to tables, tables to events, and events to networks."""
