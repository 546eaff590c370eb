"""A whole frame or array at once: `fit`, and what the scikit-learn estimator is built on."""
