"""A strategy together with all that it has learnt: what the library and the service both run."""
