as friend p2cstore serve --p2p 127.0.0.1:4002
TICKET=$(as friend p2cstore invite)
