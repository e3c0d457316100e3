"""From problems and a tolerance to a frozen `Plan`, and from a run's probes to its error."""
