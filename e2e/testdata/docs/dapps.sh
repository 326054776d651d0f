p2cstore serve
p2cstore add report.pdf
