# Any option of `stream-mil worker` can go here. Credentials go in the Secret `stream-mil-kafka`.
apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-mil
data:
  STREAM_MIL_BROKERS: kafka.example.com:9093
  STREAM_MIL_INPUT: readings
  STREAM_MIL_OUTPUT: binned
  STREAM_MIL_LOG_FORMAT: json
  STREAM_MIL_KAFKA_SECURITY_PROTOCOL: SASL_SSL
  STREAM_MIL_KAFKA_SASL_MECHANISM: SCRAM-SHA-512
  STREAM_MIL_KAFKA_SSL_CA_LOCATION: /etc/kafka/ca.pem
