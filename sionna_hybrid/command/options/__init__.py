"""The command line. Nothing here imports TensorFlow, so that `--help` answers at once."""
