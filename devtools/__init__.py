"""Local Kafka and processes, for the tests, the benchmarks and `make kafka`."""
