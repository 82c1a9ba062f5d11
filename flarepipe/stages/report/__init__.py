"""`report`: the work folder as one page."""
