# The simulated bench. Every service shares the channel's loopback, so no port is open and no key is needed.
name: otamax

x-service: &service
  build: {context: .., dockerfile: deploy/Containerfile}
  init: true

x-joined: &joined
  <<: *service
  network_mode: "service:channel"
  depends_on: [channel]

services:
  channel:
    <<: *service
    network_mode: none
    command: [channel-sim, /etc/otamax/scenario.yaml, --port=5571]
  a:
    <<: *joined
    command: [sdr-node, --name=a, "--radio=sim:127.0.0.1:5571", "--controller=127.0.0.1:5570", --stay]
  b:
    <<: *joined
    command: [sdr-node, --name=b, "--radio=sim:127.0.0.1:5571", "--controller=127.0.0.1:5570", --stay]
  c:
    <<: *joined
    command: [sdr-node, --name=c, "--radio=sim:127.0.0.1:5571", "--controller=127.0.0.1:5570", --stay]
  controller:
    <<: *joined
    command: [otamax, controller, /etc/otamax/scenario.yaml, "--bind=127.0.0.1:5570"]
    volumes: ["records:/data"]

volumes:
  records:
