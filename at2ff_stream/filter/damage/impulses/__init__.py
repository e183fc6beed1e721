"""Impulses: dense noise in single samples, which rules repair better and far faster than the networks."""
