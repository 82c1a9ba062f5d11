"""A reader for each format of table. Each gives rows of text, and knows nothing of what they mean."""
