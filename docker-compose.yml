# Kafka, a feeder of sample records and the worker, to try out: nothing is kept after `down`.
#   docker compose up --build --scale worker=3
# With a Schema Registry at http://127.0.0.1:8081, which the worker then uses:
#   STREAM_MIL_REGISTRY=http://registry:8081 docker compose --profile registry up --build
name: stream-mil

x-stream-mil: &stream-mil
  build:
    context: .
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  kafka:
    image: apache/kafka:4.2.2
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "0"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 0@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: NETWORK
      KAFKA_LISTENERS: HOST://:9092,CONTROLLER://:9093,NETWORK://:19092
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,NETWORK://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTROLLER:PLAINTEXT,NETWORK:PLAINTEXT
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      # One broker cannot hold the three copies that Kafka wants of its own topics.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      start_period: 60s

  registry:
    profiles: [registry]
    image: confluentinc/cp-schema-registry:8.0.0
    ports: ["127.0.0.1:8081:8081"]
    environment:
      SCHEMA_REGISTRY_HOST_NAME: registry
      SCHEMA_REGISTRY_LISTENERS: http://0.0.0.0:8081
      SCHEMA_REGISTRY_KAFKASTORE_BOOTSTRAP_SERVERS: PLAINTEXT://kafka:19092
      SCHEMA_REGISTRY_KAFKASTORE_TOPIC_REPLICATION_FACTOR: "1"
    depends_on:
      kafka: {condition: service_healthy}

  feeder:
    <<: *stream-mil
    entrypoint: [python, /opt/feeder.py]
    command: [--brokers, "kafka:19092", --topic, readings, --ready-file, /tmp/feeding]
    depends_on:
      kafka: {condition: service_healthy}
    healthcheck:
      test: [CMD, test, -e, /tmp/feeding]
      interval: 2s
      start_period: 60s

  # No container name, host port or instance name: replicas could not share one.
  worker:
    <<: *stream-mil
    command: [worker]
    environment:
      STREAM_MIL_BROKERS: kafka:19092
      STREAM_MIL_REGISTRY: # From your shell, if it is set there
      STREAM_MIL_INPUT: readings
      STREAM_MIL_OUTPUT: binned
      STREAM_MIL_LABEL: label
      STREAM_MIL_REFIT_EVERY: "5000"
    depends_on:
      feeder: {condition: service_healthy}
    stop_grace_period: 45s
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:9464/readyz", timeout=3)
      interval: 5s
      timeout: 5s
      start_period: 60s
