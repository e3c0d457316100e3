"""What a run keeps: observables, results, the HDF5 store and checkpoints."""
