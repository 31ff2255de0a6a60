"""The commands that act on the greeks: `hedge`, `backtest`, `stress`, `explain`, `price` and `report`."""
