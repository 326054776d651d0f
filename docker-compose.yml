# A gateway and six peers. Start them with `make up`; see docs/lending.md.
version: "3.7"

x-node: &node
  image: ${P2CSTORE_IMAGE:-p2cstore:local}
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, /p2cstore, health]
    interval: 5s
    timeout: 10s
    start_period: 1m

x-peer: &peer
  <<: *node
  depends_on: [gateway]

services:
  gateway:
    <<: *node
    build: .
    # With 2+2, any two peers may be lost, and the other four can be made whole.
    command:
      - serve
      - --code=2+2
      - --s3=0.0.0.0:9000
      - --admin=0.0.0.0:9201
      - --content=0.0.0.0:8080
      - --p2p=0.0.0.0:4001
      - --invite-file=/tickets/peer1
      - --invite-file=/tickets/peer2
      - --invite-file=/tickets/peer3
      - --invite-file=/tickets/peer4
      - --invite-file=/tickets/peer5
      - --invite-file=/tickets/peer6
    environment: [P2CSTORE_ACCESS_KEY, P2CSTORE_SECRET_KEY]
    ports:
      - "127.0.0.1:${P2CSTORE_S3_PORT:-9000}:9000"
      - "127.0.0.1:${P2CSTORE_ADMIN_PORT:-9201}:9201"
      - "127.0.0.1:${P2CSTORE_CONTENT_PORT:-8080}:8080"
    volumes: ["gateway:/data", "tickets:/tickets"]

  peer1:
    <<: *peer
    command: lend 10GB --p2p=0.0.0.0:4001 --join-file=/tickets/peer1
    volumes: ["peer1:/data", "tickets:/tickets:ro"]

  peer2:
    <<: *peer
    command: lend 10GB --p2p=0.0.0.0:4001 --join-file=/tickets/peer2
    volumes: ["peer2:/data", "tickets:/tickets:ro"]

  peer3:
    <<: *peer
    command: lend 10GB --p2p=0.0.0.0:4001 --join-file=/tickets/peer3
    volumes: ["peer3:/data", "tickets:/tickets:ro"]

  peer4:
    <<: *peer
    command: lend 10GB --p2p=0.0.0.0:4001 --join-file=/tickets/peer4
    volumes: ["peer4:/data", "tickets:/tickets:ro"]

  peer5:
    <<: *peer
    command: lend 10GB --p2p=0.0.0.0:4001 --join-file=/tickets/peer5
    volumes: ["peer5:/data", "tickets:/tickets:ro"]

  peer6:
    <<: *peer
    command: lend 10GB --p2p=0.0.0.0:4001 --join-file=/tickets/peer6
    volumes: ["peer6:/data", "tickets:/tickets:ro"]

volumes:
  tickets:
  gateway:
  peer1:
  peer2:
  peer3:
  peer4:
  peer5:
  peer6:
