# Three nodes on one host. Run `make image` first, and put KEYTOLL_ADMIN_TOKEN
# and KEYTOLL_CLUSTER_SECRET in the environment or in a .env beside this file.

x-environment: &environment
  KEYTOLL_JOIN: n1:8421,n2:8421,n3:8421
  KEYTOLL_EXPECT: "3"
  KEYTOLL_ADMIN_TOKEN: ${KEYTOLL_ADMIN_TOKEN:?make one with openssl rand -hex 32}
  KEYTOLL_CLUSTER_SECRET: ${KEYTOLL_CLUSTER_SECRET:?make one with openssl rand -hex 32}
  KEYTOLL_CLUSTER_SECRET_ALSO: ${KEYTOLL_CLUSTER_SECRET_ALSO:-}
  # Your gateways' addresses as the containers see them, with commas.
  KEYTOLL_TRUSTED_PROXIES: ${KEYTOLL_TRUSTED_PROXIES:-}
  # For client commands in a container: docker compose exec n1 keytoll status
  KEYTOLL_TOKEN: ${KEYTOLL_ADMIN_TOKEN:-}

x-node: &node
  image: ${KEYTOLL_IMAGE:-keytoll:latest}
  restart: unless-stopped
  # A node that is killed before it has settled loses its allowance.
  stop_grace_period: 30s
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  n1:
    <<: *node
    environment:
      <<: *environment
      KEYTOLL_NAME: n1
      KEYTOLL_ADVERTISE: n1:8421
    ports: ["${KEYTOLL_N1_API:-127.0.0.1:8420}:8420"]
    volumes: ["n1:/var/lib/keytoll"]

  n2:
    <<: *node
    environment:
      <<: *environment
      KEYTOLL_NAME: n2
      KEYTOLL_ADVERTISE: n2:8421
    ports: ["${KEYTOLL_N2_API:-127.0.0.1:8430}:8420"]
    volumes: ["n2:/var/lib/keytoll"]

  n3:
    <<: *node
    environment:
      <<: *environment
      KEYTOLL_NAME: n3
      KEYTOLL_ADVERTISE: n3:8421
    ports: ["${KEYTOLL_N3_API:-127.0.0.1:8440}:8420"]
    volumes: ["n3:/var/lib/keytoll"]

volumes:
  n1:
  n2:
  n3:
