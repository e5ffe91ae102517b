"""The methods: each has its settings and gives a density."""
