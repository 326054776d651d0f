ID=$(as member p2cstore id)
