"""Execute a chapter, build the book, write a report."""
