"""Tables to events: what the columns, the rows and the cells of any format mean."""
