"""`diffprice calibrate`."""
