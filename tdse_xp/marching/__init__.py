"""Time marching on any backend. Every array here has a batch axis ahead of its grid axes."""
