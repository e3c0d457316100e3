"""Other methods for the same problems, each made as fast as we know how."""
