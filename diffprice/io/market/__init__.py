"""Market data: curves, quotes, histories, instruments and bids."""
