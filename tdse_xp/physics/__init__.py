"""What is solved: domain, potential, field and initial state. Everything here is on the host."""
