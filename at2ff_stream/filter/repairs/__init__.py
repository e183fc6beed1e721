"""One class for each repair. They carry out a plan, and decide nothing."""
