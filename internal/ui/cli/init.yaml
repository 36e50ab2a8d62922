# A Wilco system. docs/configuration.md lists every key.
# Check this file with `wilco serve --check`. It holds passwords: keep it private.

# Names stand for sip:NAME@DOMAIN. Choose the domain before the first start.
domain: wilco.localhost

# The database and its key, relative to this file. Made at the first start.
data: ./data

# As it stands, only this machine can reach the server. To serve others, put an
# address of this machine in place of each 127.0.0.1.
sip:
  listen: [udp://127.0.0.1:5060, tcp://127.0.0.1:5060]

media:
  address: 127.0.0.1
  ports: 20000-29999

# Radios log in here.
http:
  listen: 127.0.0.1:8080

# Other machines can log in only over TLS. `wilco certificate HOST` makes or renews these files.
# tls: {certificate: tls/server.pem, key: tls/server.key, ca: tls/ca.pem}

# SIGHUP applies changes to the users and groups while the server runs.
users:
  - id: admin
    password: "PASSWORD"
    admin: true
    priority: 200         # for the floor, 0 to 255; from 200 a request pre-empts
    allow:                # beyond what every user may do
      - request-affiliated-groups
      - request-to-affiliate-other-users
      - recommend-to-affiliate-other-users
  # - id: alice
  #   password: "choose one"

groups:
  - id: everyone
    type: prearranged     # a call invites the members; in a `chat` they join by themselves
    members: [admin]
