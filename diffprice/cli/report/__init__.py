"""`diffprice report`: the book on one page."""
