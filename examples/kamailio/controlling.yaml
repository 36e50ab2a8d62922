# The server that hosts the calls. The core does not see it.
domain: mcptt.example.org
data: ./data/controlling
roles: [controlling]
peers: [{address: "udp://127.0.0.2:5060", roles: [participating]}]

sip:
  listen: [udp://127.0.0.3:5060, tcp://127.0.0.3:5060]
media: {address: 127.0.0.3}
http: {listen: 127.0.0.3:8080}

users:
  - {id: alice, impu: "sip:u1001@ims.example.org", password: alice-secret}
  - {id: bob, impu: "sip:u1002@ims.example.org", password: bob-secret}
  - {id: carol, impu: "sip:u1003@ims.example.org", password: carol-secret}
groups:
  - {id: fire, members: [alice, bob, carol]}
  - {id: canteen, type: chat, members: [alice, bob]}
