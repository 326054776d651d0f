p2cstore serve --p2p :4001
as friend p2cstore lend 1GB --join "$(p2cstore invite)"
p2cstore peers
p2cstore add report.pdf
LINK=$(p2cstore share files/report.pdf)
