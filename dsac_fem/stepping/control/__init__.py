"""Step control: how long the next step is, and whether a trial step is good enough."""
