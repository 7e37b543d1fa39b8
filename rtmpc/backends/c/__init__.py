"""The generator of C, and the back end that runs it."""
