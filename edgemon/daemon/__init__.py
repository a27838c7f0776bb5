"""The long-running service: it finds records, has them analysed one by one, and stores the results."""
