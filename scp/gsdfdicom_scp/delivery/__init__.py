"""The threads that take jobs from the spool to the outputs."""
