"""What the accuracy, refit and paper benchmarks share: data sets, peers and models."""
