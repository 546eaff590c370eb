"""What the tests stand on: a real broker, its topics, worker processes and the verifier."""
