p2cstore serve
mkdir Pictures && cp holiday.jpg Pictures
