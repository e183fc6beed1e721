"""From the pooled features of a shot to its plan. `rules.decide` is a pure function, and changes no sample."""
