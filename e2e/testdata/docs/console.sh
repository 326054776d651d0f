p2cstore serve
