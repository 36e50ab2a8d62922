# The server that the core talks to, and that radios log in at.
domain: mcptt.example.org
data: ./data/participating
roles: [participating, identity, keys, documents]
peers: [{address: "udp://127.0.0.3:5060", roles: [controlling]}]

sip:
  listen: [udp://127.0.0.2:5060, tcp://127.0.0.2:5060]
  trusted: [127.0.0.70]                                 # the core
  core: [udp://127.0.0.70:5060, tcp://127.0.0.70:5060]  # where radios are told to register
media: {address: 127.0.0.2}
http: {listen: 127.0.0.2:8080}

users:
  - {id: alice, impu: "sip:u1001@ims.example.org", password: alice-secret}
  - {id: bob, impu: "sip:u1002@ims.example.org", password: bob-secret}
  - {id: carol, impu: "sip:u1003@ims.example.org", password: carol-secret}
groups:
  - {id: fire, members: [alice, bob, carol]}
  - {id: canteen, type: chat, members: [alice, bob]}
