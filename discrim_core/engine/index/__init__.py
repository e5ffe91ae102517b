"""The training rows that kernels and neighbours search: partitioned, kept, and searched ahead."""
